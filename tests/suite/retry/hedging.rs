//! Hedging: starting a second attempt while a slow one is still running.

use axios::layer::{CircuitBreaker, Replicas, Retry};
use axios::mock::MockReply;
use axios::{Body, Config, RequestBuilder};

use crate::replicas::{A, B, C, hosts, on};
use crate::rig::{assert_fails, mocked_with, ms};

fn hedging(retries: u32) -> Retry {
    Retry::new(retries).hedge_after(ms(100)).delay_by(|_| ms(1))
}

fn after(millis: u64, status: u16) -> MockReply {
    MockReply::new(status).delay(ms(millis))
}

#[tokio::test]
async fn the_first_good_response_wins() {
    let tls = MockReply::error(axios::Error::new(axios::ErrorKind::Tls, "").with_sent(true));
    for (retries, first, second, status, took, sent) in [
        (1, after(99, 200), after(0, 201), 200, 99, "a"),
        (0, after(500, 200), after(0, 201), 200, 500, "a"),
        (1, after(500, 200), after(10, 201), 201, 110, "ab"),
        (1, after(150, 200), after(90, 201), 200, 150, "ab"),
        (1, after(500, 200), after(10, 404), 404, 110, "ab"),
        (1, after(500, 200), after(10, 503), 200, 500, "ab"),
        (1, after(500, 200), tls, 200, 500, "ab"),
        (1, after(150, 503), after(90, 201), 201, 190, "ab"),
        (1, after(150, 503), MockReply::network_error().delay(ms(90)), 503, 190, "ab"),
        (2, after(150, 503), after(90, 502), 200, 191, "abc"),
        (2, MockReply::hang(), after(10, 503), 200, 210, "abc"),
        (2, after(500, 200), after(10, 503).header("retry-after", 9), 200, 500, "ab"),
        (1, MockReply::refused().delay(ms(150)), MockReply::hang(), 200, 150, "abc"),
    ] {
        let (api, mock) = on(&Replicas::in_order([A, B, C]), |it| it.retry(hedging(retries)));
        mock.on_get("https://a.test/v1/x").reply(first);
        mock.on_get("https://b.test/api/x").reply(second);
        let response = api.get("/x").validate_status(|_| true).await.unwrap();
        let got = (response.status().as_u16(), mock.clock().elapsed(), hosts(&mock));
        assert_eq!(got, (status, ms(took), sent.to_owned()));
    }
}

#[tokio::test]
async fn only_a_request_that_can_run_twice_at_once_is_hedged() {
    type Change = fn(RequestBuilder) -> RequestBuilder;
    let cases: [(Change, usize); 7] = [
        (|call| call, 1),
        (|call| call.idempotent(true), 2),
        (|call| call.header("idempotency-key", 1), 2),
        (|call| call.method("PUT").body("a"), 2),
        (|call| call.method("PUT").body("a").on_upload_progress(drop), 1),
        (|call| call.method("GET").on_download_progress(drop), 1),
        (
            |call| {
                call.method("PUT").body(Body::stream(futures::stream::iter([Ok::<
                    _,
                    std::io::Error,
                >(
                    "a"
                )])))
            },
            1,
        ),
    ];
    for (index, (set, requests)) in cases.into_iter().enumerate() {
        let (api, mock) = mocked_with(|it| it.retry(hedging(3)));
        mock.on_any("/x").reply(after(1000, 200));
        set(api.post("/x")).await.unwrap();
        assert_eq!(mock.history().len(), requests, "case {index}");
    }
}

#[tokio::test]
async fn hedges_draw_on_the_budget() {
    let (api, mock) = mocked_with(|it| it.retry(hedging(3).budget(5, 0.0)));
    mock.on_get("/x").reply(after(1000, 200));
    axios::all(vec![api.get("/x"); 100]).await.unwrap();
    assert_eq!(mock.history().len(), 105);
}

#[tokio::test]
async fn a_wait_for_the_rate_limit_is_not_hedged() {
    let (api, mock) = mocked_with(|it| it.retry(hedging(3)).rate_limit(1, ms(1000)));
    mock.on_get("/x").reply(after(10, 200));
    axios::all(vec![api.get("/x"); 5]).await.unwrap();
    assert_eq!(mock.history().len(), 5);
}

#[tokio::test]
async fn the_calls_timeout_ends_both_attempts() {
    for first in [MockReply::hang(), after(150, 503)] {
        let (api, mock) = mocked_with(|it| it.retry(hedging(1)).timeout(ms(1000)));
        mock.on_get("/x").reply_sequence([first, MockReply::hang()]);
        assert_fails(api.get("/x").await, "ECONNABORTED", "1000ms");
        assert_eq!((mock.history().len(), mock.clock().elapsed()), (2, ms(1000)));
    }
}

#[tokio::test]
async fn the_loser_is_no_failure_of_its_server() {
    let breaker = CircuitBreaker::new(1, ms(60_000));
    let (api, mock) =
        on(&Replicas::in_order([A, B]), |it| it.retry(hedging(1)).circuit_breaker(breaker));
    mock.on_get("https://a.test/v1/x").reply(after(500, 200));
    for _ in 0..10 {
        api.get("/x").await.unwrap();
    }
    assert_eq!(hosts(&mock), "ab".repeat(10));
}

#[tokio::test]
async fn json_has_the_delay_and_idempotent() {
    let config = Config::new().idempotent(true).retry(Retry::new(1).hedge_after(ms(100)));
    let json = config.to_json().unwrap();
    assert!(
        json.contains(r#""idempotent":true"#) && json.contains(r#""hedgeAfter":100"#),
        "{json}"
    );
    let (api, mock) = mocked_with(|it| it.config(Config::from_json(&json).unwrap()));
    mock.on_post("/x").reply_sequence([MockReply::hang(), 200.into()]);
    api.post("/x").await.unwrap();
    assert_eq!(mock.clock().elapsed(), ms(100));
}

#[tokio::test]
async fn a_hedge_after_a_303_repeats_only_the_get() {
    let (api, mock) = mocked_with(|it| it.retry(hedging(2)));
    mock.on_post("/orders").reply(MockReply::new(303).header("location", "/orders/1"));
    mock.on_get("/orders/1").reply_sequence([after(150, 503), after(90, 503), after(0, 200)]);
    api.post("/orders").header("idempotency-key", "k").await.unwrap();
    let methods: Vec<_> = mock.history().iter().map(|it| it.method().to_string()).collect();
    assert_eq!(methods, ["POST", "GET", "GET", "GET"]);
}

#[tokio::test]
async fn a_write_is_not_failed_by_a_conflict_with_its_own_hedge() {
    for (first, second, status) in [
        (after(500, 204), after(0, 404), 204),
        (after(150, 409), after(400, 204), 204),
        (after(500, 404), after(0, 404), 404),
        (MockReply::hang(), after(0, 403), 403),
        (after(500, 400), after(0, 503).header("retry-after", 120), 400),
    ] {
        let (api, mock) = mocked_with(|it| it.retry(hedging(3)).validate_status(|_| true));
        mock.on_delete("/x").reply_sequence([first, second]);
        assert_eq!(api.delete("/x").await.unwrap().status(), status);
        assert_eq!(mock.history().len(), 2);
    }
}

#[tokio::test]
async fn a_hedges_retry_after_delays_the_next_retry() {
    let (api, mock) = mocked_with(|it| it.retry(Retry::new(2).hedge_after(ms(100))));
    let limited = after(0, 429).header("retry-after", 30);
    mock.on_get("/x").reply_sequence([after(500, 503), limited, after(0, 200)]);
    api.get("/x").await.unwrap();
    assert_eq!(mock.history()[2].at(), ms(30_500));
}

#[cfg(feature = "cache")]
#[tokio::test]
async fn calls_that_wait_in_the_cache_send_no_hedges() {
    let cache = axios::cache::Cache::in_memory(1 << 20);
    let (api, mock) = mocked_with(|it| it.hop_layer(cache).retry(hedging(1)));
    mock.on_get("/x").reply(after(300, 200).header("cache-control", "max-age=60"));
    futures::future::try_join_all((0..1000).map(|_| api.get("/x").send())).await.unwrap();
    // The first call's request, and its hedge.
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
async fn a_conflict_is_retried_if_the_attempt_that_may_have_caused_it_breaks() {
    let (api, mock) = mocked_with(|it| it.retry(hedging(2)));
    let broken = MockReply::network_error().delay(ms(500));
    mock.on_post("/x").reply_sequence([broken, after(0, 409), after(0, 201)]);
    assert_eq!(api.post("/x").header("idempotency-key", "k").await.unwrap().status(), 201);
}

#[tokio::test]
async fn a_hedged_search_by_post_takes_the_first_404() {
    let (api, mock) = mocked_with(|it| it.retry(hedging(1)).idempotent(true));
    mock.on_post("/x").reply_sequence([MockReply::hang(), after(0, 404)]);
    assert_fails(api.post("/x").await, "ERR_BAD_REQUEST", "404");
}
