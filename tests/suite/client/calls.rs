use axios::mock::{MockAdapter, MockReply};
use axios::{Body, Bytes, Client, Config, HeaderMap, json};

use crate::rig::{Log, assert_fails, mocked, mocked_with, ms};

#[test]
fn the_public_types_can_cross_threads() {
    fn shareable<T: Send + Sync + 'static>() {}
    shareable::<Client>();
    shareable::<axios::Response>();
    shareable::<Config>();
    shareable::<axios::RequestBuilder>();
    shareable::<axios::CancelToken>();
    shareable::<axios::Error>();
}

#[test]
fn an_error_is_the_size_of_one_pointer() {
    assert_eq!(size_of::<axios::Error>(), size_of::<usize>());
}

#[tokio::test]
async fn each_verb_sends_its_method() {
    let (api, mock) = mocked();
    mock.on_any("/").reply(200);
    let calls = vec![
        api.get("/"),
        api.delete("/"),
        api.head("/"),
        api.options("/"),
        api.post("/"),
        api.put("/"),
        api.patch("/"),
    ];
    axios::all(calls).await.unwrap();
    api.request(Config::new().method("purge")).await.unwrap();
    let methods: Vec<_> = mock.history().iter().map(|it| it.method().to_string()).collect();
    assert_eq!(methods.join(" "), "GET DELETE HEAD OPTIONS POST PUT PATCH PURGE");
}

#[tokio::test]
async fn all_runs_calls_concurrently() {
    let (api, mock) = mocked();
    mock.on_get("/{n}")
        .reply_with(|it| MockReply::new(200).body(it.path().to_owned()).delay(ms(1000)));
    let (a, b) = axios::all((api.get("/1"), api.get("/2"))).await.unwrap();
    assert_eq!((a.text(), b.text(), mock.clock().elapsed()), ("/1", "/2", ms(1000)));
}

#[tokio::test]
async fn all_returns_the_first_error_without_waiting_for_the_rest() {
    let (api, mock) = mocked();
    mock.on_get("/1").reply(MockReply::new(200).delay(ms(1000)));
    mock.on_get("/bad").reply(500);
    assert_fails(axios::all((api.get("/1"), api.get("/bad"))).await, "ERR_BAD_RESPONSE", "500");
    assert_eq!((api.in_flight(), mock.clock().elapsed()), (0, ms(0)));
}

#[tokio::test]
async fn a_child_inherits_defaults_but_not_interceptors_or_later_changes() {
    let (parent, mock) = mocked_with(|it| it.header("x-a", "1").param("p", 1));
    mock.on_get("*").reply(200);
    parent.interceptors().request().add(|config| Ok(config.header("x-intercepted", "1")));
    let child = parent.create().header("x-b", "2").build().unwrap();
    parent.update_defaults(Config::new().header("x-a", "new").param("p", None::<u8>)).unwrap();
    axios::all((child.get("/"), parent.get("/"))).await.unwrap();
    let seen: Vec<_> = mock
        .history()
        .iter()
        .map(|it| {
            json!([it.header("x-a"), it.header("x-b"), it.header("x-intercepted"), it.param("p")])
        })
        .collect();
    assert_eq!(json!(seen), json!([["1", "2", null, "1"], ["new", null, "1", null]]));
}

#[tokio::test]
async fn a_request_may_bring_its_own_adapter() {
    let ((api, usual), other) = (mocked(), MockAdapter::new());
    other.on_get("/").reply(200);
    api.get("/").adapter(other.clone()).await.unwrap();
    assert_eq!((usual.history().len(), other.history().len()), (0, 1));
}

#[tokio::test]
async fn a_bad_value_surfaces_at_build_or_at_the_await() {
    let (api, mock) = mocked();
    let bad = "ERR_BAD_OPTION_VALUE";
    assert_fails(axios::builder().header("x y", "1").build(), bad, "x y");
    assert_fails(api.update_defaults(Config::new().method("a b")), bad, "method");
    assert_fails(api.get("/").params("text").await, bad, "params");
    assert_fails(api.get("/").param("n", f64::NAN).await, bad, "NaN");
    assert_fails(api.get("/").bearer_auth("to\nken").await, bad, "line break");
    assert_fails(api.get("/").basic_auth("a:b", "").await, bad, "colon");
    assert_fails(api.get("/").response_encoding("klingon").await, bad, "responseEncoding");
    assert_fails(
        api.post("/").body("abc").header("content-length", 2).await,
        bad,
        "content-length",
    );
    assert_fails(
        (0..40_000).fold(api.get("/"), |call, n| call.header(format!("x-{n}"), 1)).await,
        bad,
        "10000",
    );
    assert_fails(
        api.get("/").response_type(axios::ResponseType::Blob).await,
        "ERR_NOT_SUPPORT",
        "mock",
    );
    assert!(mock.history().is_empty());
}

#[tokio::test]
async fn each_body_gets_a_type_that_describes_it() {
    let (api, mock) = mocked();
    let typed = api.create().header("content-type", "application/vnd.api+json").build().unwrap();
    mock.on_any("/").reply(200);
    let form = "application/x-www-form-urlencoded";
    for (call, content_type, body) in [
        (api.post("/").body("é"), Some("text/plain;charset=utf-8"), "é"),
        (api.post("/").body(b"b".to_vec()), Some("application/octet-stream"), "b"),
        (api.post("/").form(&[("a", "~ *"), ("a", "&")]), Some(form), "a=%7E+*&a=%26"),
        (api.post("/").json(&1).remove_header("content-type"), None, "1"),
        (typed.post("/").json(&1), Some("application/vnd.api+json"), "1"),
        (typed.post("/").form(&json!({"a": [1]})), Some(form), "a%5B%5D=1"),
        (typed.get("/"), Some("application/vnd.api+json"), ""),
    ] {
        call.await.unwrap();
        let sent = mock.history().pop().unwrap();
        assert_eq!((sent.header("content-type"), &*sent.text()), (content_type, body));
    }
}

fn append(tail: &'static str) -> impl Fn(Bytes, &mut HeaderMap) -> axios::Result<Bytes> {
    move |bytes, _| Ok([&bytes, tail.as_bytes()].concat().into())
}

fn wrap(tail: &'static str) -> impl Fn(Body, &mut HeaderMap) -> axios::Result<Body> {
    move |body, headers| append(tail)(body.as_bytes().unwrap().clone(), headers).map(Body::from)
}

/// Returns a client with two request and two response transforms. Its mock echoes the body with status 400.
fn transforming() -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|it| {
        it.transform_request(wrap("1"))
            .transform_request(wrap("2"))
            .transform_response(append("3"))
            .transform_response(append("4"))
    });
    mock.on_post("/").reply_with(|request| (400, request.text()));
    (api, mock)
}

#[tokio::test]
async fn transforms_chain_in_order() {
    let (api, mock) = transforming();
    assert_eq!(api.post("/").body("0").await.unwrap_err().response().unwrap().text(), "01234");
    assert_eq!(mock.history()[0].header("content-length"), Some("3"));
}

#[tokio::test]
async fn a_requests_transforms_replace_the_clients() {
    let (api, _mock) = transforming();
    assert_eq!(
        api.post("/")
            .body("0")
            .transform_request(wrap("x"))
            .await
            .unwrap_err()
            .response()
            .unwrap()
            .text(),
        "0x34"
    );
}

#[tokio::test]
async fn rates_are_held_in_both_directions_and_progress_is_throttled() {
    let ((api, mock), log) = (mocked(), Log::new());
    mock.on_put("/").reply((200, vec![0; 30_000]));
    api.put("/")
        .body(vec![0; 20_000])
        .max_rate(1000, 10_000)
        .on_download_progress(log.writer())
        .await
        .unwrap();
    assert_eq!((mock.history()[0].at(), mock.clock().elapsed()), (ms(20_000), ms(23_000)));
    let events = log.read();
    assert_eq!(
        (events.len(), events[10].loaded(), events[10].rate()),
        (31, 10_500, Some(10_000.0))
    );
    assert_eq!(events[10].estimated(), Some(ms(1950)));
}
