use axios::layer::{Duplicates, Retry, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::{CancelToken, Client, Config};
use futures::FutureExt;
use futures::future::{join, join_all};

use crate::rig::*;

fn limited(count: u32) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.rate_limit(count, ms(1000)));
    mock.on_any("*").reply(200);
    (api, mock)
}

/// Lists each request's path and the time it was sent, in tenths of a second.
fn sent(mock: &MockAdapter) -> String {
    let history = mock.history();
    let each =
        history.iter().map(|sent| format!("{}@{}", &sent.path()[1..], sent.at().as_millis() / 100));
    each.collect::<Vec<_>>().join(" ")
}

#[tokio::test]
async fn a_client_and_its_children_share_one_limit_and_send_in_order() {
    let (api, mock) = limited(2);
    let clients = [api.clone(), api.create().base_url("https://other.test").build().unwrap()];
    api.update_defaults(api.defaults().header("x", 1)).unwrap();
    let calls =
        (0..5).map(|number| clients[number % 2].get(format!("/{number}")).timeout(ms(10)).send());
    assert!(join_all(calls).await.iter().all(Result::is_ok));
    assert_eq!(sent(&mock), "0@0 1@0 2@10 3@10 4@20");
}

#[tokio::test]
async fn the_window_slides() {
    let (api, mock) = limited(2);
    api.get("/a").await.unwrap();
    mock.clock().advance(ms(900));
    axios::all(["/b", "/c", "/d"].map(|path| api.get(path)).to_vec()).await.unwrap();
    assert_eq!(sent(&mock), "a@0 b@9 c@10 d@19");
}

#[tokio::test]
async fn retries_and_redirects_count_and_their_waits_are_inside_the_timeout() {
    let (api, mock) = limited(1);
    mock.on_get("/a").reply_sequence([503.into(), MockReply::new(302).header("location", "/b")]);
    api.get("/a").retry(Retry::new(1).delay(ms(1)).attempt_timeout(ms(5000))).await.unwrap();
    assert_eq!(sent(&mock), "a@0 a@10 b@20");
    assert_fails(api.get("/a").timeout(ms(500)).await, "ECONNABORTED", "500ms");
    assert_eq!(mock.clock().elapsed().as_millis() / 100, 35);
}

#[tokio::test]
async fn the_first_wait_is_outside_an_attempts_timeout_too() {
    let (api, mock) = limited(1);
    let call = |path| api.get(path).retry(Retry::new(0).attempt_timeout(ms(10)));
    axios::all((call("/a"), call("/b"))).await.unwrap();
    assert_eq!(sent(&mock), "a@0 b@10");
}

#[tokio::test]
async fn a_waiter_that_is_cancelled_dropped_or_not_polled_holds_nobody_up() {
    let (api, mock) = limited(1);
    api.get("/a").await.unwrap();
    let source = CancelToken::source();
    let mut waiters = [
        api.get("/cancelled").cancel_token(&source.token()),
        api.get("/dropped"),
        api.get("/idle"),
    ]
    .map(|call| call.send());
    assert!(waiters.iter_mut().all(|waiter| waiter.now_or_never().is_none()));
    let [cancelled, dropped, idle] = waiters;
    drop(dropped);
    source.cancel("no");
    assert_eq!(assert_fails(cancelled.await, "ERR_CANCELED", "no").stage(), axios::Stage::NotSent);
    api.get("/b").await.unwrap();
    let (later, idle) = join(api.get("/c").send(), idle).await;
    assert!(later.is_ok() && idle.is_ok());
    assert_eq!(sent(&mock), "a@0 b@10 idle@20 c@30");
}

#[tokio::test]
async fn a_429_with_retry_after_pauses_every_call() {
    for (retry_after, wanted) in [
        ("5", "busy@0 b@50"),
        ("Tue, 01 Jan 2030 00:00:07 GMT", "busy@0 b@70"),
        ("999999999", "busy@0 b@36000"),
        ("soon", "busy@0 b@0"),
    ] {
        let (api, mock) = limited(10);
        mock.on_post("/busy").reply(MockReply::new(429).header("retry-after", retry_after));
        assert_fails(api.post("/busy").retry(Retry::new(2)).await, "ERR_BAD_REQUEST", "429");
        api.create().build().unwrap().get("/b").timeout(ms(10)).await.unwrap();
        assert_eq!(sent(&mock), wanted);
    }
}

#[tokio::test]
async fn a_refresh_does_not_time_out_in_the_queue_but_still_does_at_the_server() {
    for (token, is_renewed) in [((200, "t").into(), true), (MockReply::hang(), false)] {
        let (api, mock) = limited(1);
        mock.on_any("*").reply_sequence([401.into(), token, 200.into()]);
        let refresh =
            TokenRefresh::new(|api| async move { Ok(api.post("/token").await?.text().to_owned()) });
        let api = api.create().token_refresh(refresh.timeout(ms(300))).build().unwrap();
        assert_eq!(api.get("/x").await.is_ok(), is_renewed);
        assert!(sent(&mock).starts_with("x@0 token@10"));
    }
}

#[tokio::test]
async fn a_call_that_shares_anothers_wait_does_not_time_out_in_it() {
    let (api, mock) = limited(1);
    let shared = || api.get("/b").duplicates(Duplicates::share()).timeout(ms(300));
    axios::all((api.get("/a"), shared(), shared())).await.unwrap();
    assert_eq!(sent(&mock), "a@0 b@10");
}

#[tokio::test]
async fn a_post_whose_attempt_timed_out_in_the_queue_is_still_unsent() {
    let (api, mock) = limited(1);
    mock.on_post("/x").reply_sequence([MockReply::refused(), 200.into()]);
    api.post("/x").retry(Retry::new(9).delay(ms(1)).attempt_timeout(ms(300))).await.unwrap();
    assert_eq!(mock.history().len(), 2);
}

#[test]
fn a_count_or_period_of_zero_is_rejected() {
    for (count, per) in [(0, 1), (1, 0)] {
        assert_fails(
            axios::builder().rate_limit(count, ms(per)).build(),
            "ERR_BAD_OPTION_VALUE",
            "above 0",
        );
    }
}

#[test]
fn a_limit_round_trips_through_json() {
    let json = Config::new().rate_limit(3, ms(500)).to_json().unwrap();
    assert!(json.contains("rateLimit"));
    assert_eq!(Config::from_json(&json).unwrap().to_json().unwrap(), json);
}

#[cfg(feature = "blocking")]
#[test]
fn blocking_calls_wait_their_turn() {
    let (api, mock) = limited(1);
    ["/a", "/b"].iter().for_each(|path| drop(api.get(path).blocking().unwrap()));
    assert_eq!(sent(&mock), "a@0 b@10");
}

#[tokio::test]
async fn only_the_apis_own_429_pauses_it() {
    for (url, pause) in [("https://cdn.test/busy", 0), ("/moved", 0), ("/busy", 60_000)] {
        let (api, mock) = mocked_with(|api| api.rate_limit(10, ms(1000)));
        mock.on_get("*").reply(MockReply::new(429).header("retry-after", 60));
        mock.on_get("/moved")
            .reply(MockReply::new(302).header("location", "https://cdn.test/busy"));
        for url in [url, "/next"] {
            api.get(url).await.unwrap_err();
        }
        assert_eq!(mock.clock().elapsed(), ms(pause), "{url}");
    }
}

#[tokio::test]
async fn a_429_pauses_only_its_own_origin() {
    let mock = MockAdapter::new();
    let web = axios::builder().adapter(mock.clone()).rate_limit(1, ms(100)).build().unwrap();
    mock.on_any("*").reply(200);
    mock.on_get("https://busy.test/a")
        .reply(MockReply::new(429).header("retry-after", 60).delay(ms(50)));
    let urls = ["busy.test/a", "busy.test/b", "idle.test/c", "busy.test/d", "busy.test:8443/e"];
    join_all(urls.map(|url| web.get(format!("https://{url}")).timeout(ms(90)).send())).await;
    assert_eq!(sent(&mock), "a@0 c@1 e@2 b@600 d@601");
}

#[tokio::test]
async fn a_thousand_origins_each_keep_their_own_pause() {
    let mock = MockAdapter::new();
    let web = axios::builder().adapter(mock.clone()).rate_limit(5000, ms(1000)).build().unwrap();
    mock.on_any("*").reply(MockReply::new(429).header("retry-after", 60));
    for seconds in [0, 60] {
        join_all((0..1000).map(|host| web.get(format!("https://{host}.test/")).send())).await;
        assert!(mock.history().iter().rev().take(1000).all(|it| it.at().as_secs() == seconds));
    }
}
