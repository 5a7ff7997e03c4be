use axios::layer::Retry;
use axios::mock::{MockAdapter, MockPath, MockReply};
use axios::{Body, json};
use futures::future::join_all;
use futures::stream;

use crate::rig::{assert_fails, mocked, mocked_with, ms};
use crate::servers::api::Api;

#[tokio::test]
async fn paths_match_exactly_by_pattern_or_by_regex() {
    for (path, hit, miss) in [
        (MockPath::from("/users"), "/users?x=1", "/users/"),
        ("/v1/users".into(), "/users", "https://api.test/users"),
        ("/users/{id}".into(), "/users/7", "/users/7/posts"),
        ("/files/*".into(), "/files/a/b", "/file"),
        ("/é?p=a b".into(), "/é?q=1&p=a+b", "/é?p=c"),
        ("https://other.test/a".into(), "https://other.test/a", "http://other.test/a"),
        (MockPath::regex(r"^/n/\d+$"), "/n/12", "/n/x"),
    ] {
        let (api, mock) = mocked_with(|it| it.base_url("https://api.test/v1/"));
        mock.on_get(path.clone()).reply(200);
        assert!(api.get(hit).await.is_ok(), "{path:?}");
        assert!(api.get(miss).await.is_err(), "{path:?}");
    }
}

#[tokio::test]
async fn a_miss_shows_the_nearest_route_and_how_it_differs() {
    let (api, mock) = mocked();
    assert_fails(api.get("/").await, "ERR_NOT_SUPPORT", "it has no routes");
    mock.on_get("/orders").reply(200);
    mock.on_put("/raw").body("abc").matching(|it| it.param("bad").is_none()).once().reply(200);
    mock.on_post("/users")
        .params(&json!({"tags": ["a"]}))
        .header("x-a", "1")
        .json(&json!({"o": {"n": 1}}))
        .reply(201);
    let good =
        || api.post("/users").param("tags", ["a"]).header("x-a", "1").json(&json!({"o": {"n": 1}}));
    axios::all((good(), api.put("/raw").body("abc"))).await.unwrap();
    for (call, words) in [
        (good().url("/user"), "the nearest is POST /users, but the path differs"),
        (good().method("patch"), "the method differs"),
        (good().param("tags", ["b"]), "the param tags[] has another value"),
        (good().remove_header("x-a"), "the header x-a is missing"),
        (good().json(&json!({"o": {"n": 2}})), "the JSON differs at $.o.n"),
        (
            api.put("/raw?bad").body("abd"),
            "the body differs from byte 2 and its closure refuses it",
        ),
        (api.put("/raw").body("abc"), "it is used up"),
    ] {
        assert_fails(call.await, "ERR_NOT_SUPPORT", words);
    }
}

#[tokio::test]
async fn counted_routes_match_first_and_the_newest_of_the_rest_wins() {
    let (api, mock) = mocked();
    mock.on_get("/{id}").reply((200, "old"));
    mock.on_get("/{id}").reply_with(|it| (200, it.path_param("id").unwrap().to_owned()));
    mock.on_get("*").once().reply((200, "first"));
    mock.on_get("*").times(2).reply((200, "second"));
    let responses = axios::all(vec![api.get("/a b"); 4]).await.unwrap();
    assert_eq!(
        responses.iter().map(|it| it.text()).collect::<Vec<_>>(),
        ["first", "second", "second", "a b"]
    );
}

#[tokio::test]
async fn verify_lists_unused_routes_and_unmatched_requests_until_reset() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply_sequence([200, 201]);
    api.get("/a").await.unwrap();
    assert_fails(mock.verify(), "ERR_CUSTOM", "GET /a got 1 of 2 expected requests");
    api.get("/a").await.unwrap();
    mock.reset_history();
    assert!(mock.verify().is_ok() && mock.history().is_empty());
    api.get("/b").await.unwrap_err();
    assert_fails(mock.verify(), "ERR_CUSTOM", "no route for GET https://api.test/b");
    mock.reset();
    assert!(mock.verify().is_ok() && api.get("/a").await.is_err());
}

#[tokio::test]
async fn a_mock_with_a_history_is_freed_with_its_last_handle() {
    let ((api, mock), witness) = (mocked(), std::sync::Arc::new(200));
    let held = witness.clone();
    mock.on_get("/").reply_with(move |_| *held);
    axios::all((api.get("/"), api.get("/").adapter(mock.clone()))).await.unwrap();
    drop((api, mock));
    assert_eq!(std::sync::Arc::strong_count(&witness), 1);
}

#[tokio::test]
async fn failures_have_their_codes() {
    for (reply, code, words) in [
        (MockReply::network_error(), "ERR_NETWORK", "Network Error"),
        (MockReply::timeout(), "ECONNABORTED", "timeout"),
        (MockReply::abort(), "ECONNABORTED", "Request aborted"),
        (MockReply::new(200).body("a").cut(), "ERR_NETWORK", "cut"),
        (MockReply::new(7), "ERR_BAD_OPTION_VALUE", "mock reply"),
    ] {
        let (api, mock) = mocked();
        mock.on_get("/").reply(reply);
        assert_fails(api.get("/").await, code, words);
    }
}

#[tokio::test]
async fn a_route_can_pass_through_to_a_real_adapter() {
    #[cfg(not(feature = "hyper"))]
    use axios::adapter::AsyncStdAdapter as Real;
    #[cfg(feature = "hyper")]
    use axios::adapter::HyperAdapter as Real;
    let ((api, mock), server) = (mocked(), Api::plain());
    mock.on_any("*").pass_through(Real::builder().proxy_env([]).build().unwrap());
    let echo = api
        .post(format!("{}/echo", server.url()))
        .body(axios::Body::reader(&b"hi"[..]))
        .timeout(ms(60_000));
    assert_eq!(echo.await.unwrap().text(), "hi");
    assert_fails(
        api.get(format!("{}/hang", server.url())).timeout(ms(30)).await,
        "ECONNABORTED",
        "30ms",
    );
}

#[test]
fn an_hour_passes_at_once_on_any_executor() {
    let test = || async {
        let mock = MockAdapter::new();
        mock.on_get("/slow").reply(MockReply::timeout());
        mock.on_get("/{n}/wait").reply_with(|it| {
            MockReply::new(200).delay(ms(it.path_param("n").unwrap().parse().unwrap()))
        });
        let api = axios::builder().adapter(mock.clone()).timeout(ms(3_600_000)).build().unwrap();
        assert_fails(api.get("/slow").await, "ECONNABORTED", "timeout of 3600000ms exceeded");
        let waits =
            join_all((1..=100).rev().map(|n| api.get(format!("/{}/wait", n * 1000)).into_future()))
                .await;
        assert!(
            waits
                .into_iter()
                .rev()
                .zip(1..)
                .all(|(response, n)| response.unwrap().elapsed() == ms(n * 1000))
        );
        assert_eq!(mock.clock().elapsed(), ms(3_700_000));
    };
    futures::executor::block_on(test());
    smol::block_on(test());
    async_std::task::block_on(test());
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(runtime.spawn(test())).unwrap();
}

#[tokio::test]
async fn the_mock_holds_a_body_to_its_length() {
    let (api, mock) = mocked();
    for (length, read) in [(2, Some("ab")), (3, Some("abc")), (4, None)] {
        let head = MockReply::new(200).header("content-length", length);
        let after = MockReply::new(200).body("abc").header("content-length", length);
        for reply in [head.clone().chunks(["a", "bc"], ms(1)), after] {
            mock.on_get("/").once().reply(reply);
            assert_eq!(api.get("/").await.ok().as_ref().map(axios::Response::text), read);
        }
    }
}

#[tokio::test]
async fn a_refused_connection_on_the_mock_lets_a_stream_be_retried() {
    let (api, mock) = mocked();
    mock.on_post("/").reply_sequence([MockReply::refused(), 200.into()]);
    let body = Body::stream(stream::iter([Ok::<_, std::io::Error>("once")]));
    api.post("/").body(body).retry(Retry::new(1)).await.unwrap();
    assert_eq!(mock.history()[1].text(), "once");
}

#[tokio::test]
async fn a_form_matches_in_any_order_of_names_and_says_where_it_differs() {
    let (api, mock) = mocked();
    mock.on_post("/").form(&[("a", "1 2"), ("b", "x"), ("b", "y")]).reply(200);
    api.post("/").body("b=x&a=1%202&b=y").await.unwrap();
    for (body, name) in [("a=1+2&b=y&b=x", "b"), ("b=x&b=y", "a"), ("a=1+2&b=x&b=y&c=hunter2", "c")]
    {
        let error = api.post("/").body(body).await.unwrap_err();
        let report = format!("{error} {:?}", error.response().map(|it| it.text()));
        assert!(report.contains(&format!("the form differs at {name}")), "{report}");
        assert!(!report.contains("hunter2"));
    }
}
