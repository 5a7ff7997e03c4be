//! The circuit breaker.

use axios::layer::{CircuitBreaker, OAuth2, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::{Body, CancelToken, Client, ClientBuilder, Stage, json};
use futures::future::join_all;
use futures::poll;

use crate::rig::{assert_fails, mocked_with, ms};

/// Returns a client whose circuit breaker opens for 30 s after two failures. `/bad` fails and `/ok` succeeds.
fn guarded(set: impl FnOnce(ClientBuilder) -> ClientBuilder) -> (Client, MockAdapter) {
    let breaker = CircuitBreaker::new(2, ms(30_000));
    let (api, mock) = mocked_with(|it| set(it.circuit_breaker(breaker)));
    mock.on_get("/ok").reply(200);
    mock.on_get("/bad").reply(503);
    (api, mock)
}

async fn open(api: &Client) {
    for _ in 0..2 {
        assert_fails(api.get("/bad").await, "ERR_BAD_RESPONSE", "503");
    }
}

async fn is_open(api: &Client) -> bool {
    api.get("/ok").await.is_err_and(|error| error.is_circuit_open())
}

#[tokio::test]
async fn what_counts_as_a_failure() {
    let slow_body = MockReply::new(200).chunks(["a", "b"], ms(60_000));
    for (reply, opens) in [
        (500.into(), true),
        (522.into(), true),
        (408.into(), true),
        (MockReply::refused(), true),
        (MockReply::network_error(), true),
        (MockReply::hang(), true),
        (MockReply::new(200).body("a").cut(), true),
        (slow_body, true),
        (MockReply::new(200).chunks(["a", "b"], ms(10)), false),
        (404.into(), false),
        (401.into(), false),
        (429.into(), false),
        (501.into(), false),
    ] {
        let timeouts: [fn(ClientBuilder) -> ClientBuilder; 4] = [
            |it| it.timeout(ms(1000)),
            |it| it.total_timeout(ms(1000)),
            |it| it.stall_timeout(ms(1000)),
            |it| it.retry(Retry::new(0).attempt_timeout(ms(1000))),
        ];
        for (index, timeout) in timeouts.into_iter().enumerate() {
            let (api, mock) = guarded(timeout);
            mock.on_get("/x").reply(reply.clone());
            for _ in 0..2 {
                let _ = api.get("/x").await;
            }
            assert_eq!(is_open(&api).await, opens, "{reply:?} under timeout {index}");
        }
    }
}

#[tokio::test]
async fn a_cancelled_call_counts_neither_way() {
    let (api, mock) = guarded(|it| it);
    mock.on_get("/x").reply(MockReply::hang());
    api.get("/bad").await.unwrap_err();
    for _ in 0..3 {
        assert!(api.get("/x").signal(mock.clock().sleep(ms(10))).await.unwrap_err().is_cancel());
    }
    assert_fails(api.get("/bad").await, "ERR_BAD_RESPONSE", "503");
    assert!(is_open(&api).await);
}

#[tokio::test]
async fn an_open_circuit_fails_its_own_origin_at_once_for_the_whole_family() {
    let (api, mock) = guarded(|it| it);
    open(&api).await;
    let child = api.create().retry(Retry::new(3)).rate_limit(1, ms(1000)).build().unwrap();
    for _ in 0..3 {
        let error = assert_fails(child.post("/ok").await, "ERR_CIRCUIT_OPEN", "api.test");
        assert_eq!(error.stage(), Stage::NotSent);
    }
    assert_eq!((mock.history().len(), mock.clock().elapsed()), (2, ms(0)));
    api.get("https://other.test/ok").await.unwrap();
    api.get("/ok").proxy("http://proxy.test").await.unwrap();
    api.get("/ok").circuit_breaker(None).await.unwrap();
    assert!(is_open(&api).await);
}

#[tokio::test]
async fn a_redirects_failure_counts_for_the_origin_that_failed() {
    let (api, mock) = guarded(|it| it);
    mock.on_post("/x").reply(MockReply::new(303).header("location", "https://cdn.test/bad"));
    for code in ["ERR_BAD_RESPONSE", "ERR_BAD_RESPONSE", "ERR_CIRCUIT_OPEN"] {
        assert_ne!(assert_fails(api.post("/x").await, code, "").stage(), Stage::NotSent);
    }
    assert!(!is_open(&api).await);
}

#[tokio::test]
async fn of_a_thousand_calls_one_is_the_trial() {
    let (api, mock) = guarded(|it| it);
    open(&api).await;
    for (status, stays_open) in [(503, true), (200, false)] {
        mock.clock().advance(ms(30_000));
        mock.on_get("/x").reply(MockReply::new(status).delay(ms(10)));
        let outcomes = join_all((0..1000).map(|_| api.get("/x").send())).await;
        let rejected =
            outcomes.iter().filter(|it| it.as_ref().is_err_and(|it| it.is_circuit_open()));
        assert_eq!((rejected.count(), is_open(&api).await), (999, stays_open));
    }
}

#[tokio::test]
async fn a_trial_that_is_dropped_or_never_polled_does_not_keep_it_open() {
    for is_dropped in [false, true] {
        let (api, mock) = guarded(|it| it);
        mock.on_get("/x").reply(MockReply::hang());
        open(&api).await;
        mock.clock().advance(ms(30_000));
        let mut trial = api.get("/x").send();
        assert!(poll!(&mut trial).is_pending());
        assert!(is_open(&api).await);
        if is_dropped {
            drop(trial)
        } else {
            mock.clock().advance(ms(30_000))
        }
        assert!(!is_open(&api).await);
    }
}

#[tokio::test]
async fn a_late_response_from_before_it_opened_does_not_close_it() {
    let (api, mock) = guarded(|it| it);
    mock.on_get("/x").reply(MockReply::new(200).delay(ms(1000)));
    let (late, ()) = tokio::join!(biased; api.get("/x").send(), open(&api));
    late.unwrap();
    assert!(is_open(&api).await);
}

#[tokio::test]
async fn calls_that_were_queued_when_it_opened_are_not_sent() {
    let (api, mock) = guarded(|it| it.rate_limit(1, ms(10)));
    join_all((0..100).map(|_| api.get("/bad").send())).await;
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
async fn a_timeout_in_the_rate_limits_queue_is_not_the_servers_failure() {
    let (api, _mock) = guarded(|it| it.rate_limit(1, ms(60_000)));
    let outcomes = join_all((0..5).map(|_| api.get("/ok").total_timeout(ms(10)).send())).await;
    assert_eq!(outcomes.iter().filter(|it| it.is_err()).count(), 4);
    assert!(!is_open(&api).await);
}

#[tokio::test]
async fn a_feed_outlasts_an_open_circuit() {
    let (api, mock) = guarded(|it| it);
    let event = MockReply::new(200).header("content-type", "text/event-stream").body("data: a\n\n");
    mock.on_get("/feed").reply_sequence([event.clone(), 503.into(), 503.into(), event]);
    let mut events = api.get("/feed").events().reconnect(100);
    for _ in 0..2 {
        assert_eq!(events.next().await.unwrap().unwrap().data(), "a");
    }
}

#[cfg(feature = "cache")]
#[tokio::test]
async fn the_cache_serves_responses_while_the_circuit_is_open() {
    let (api, mock) = guarded(|it| it.hop_layer(axios::cache::Cache::in_memory(1 << 20)));
    let reply = MockReply::new(200).header("cache-control", "max-age=10, stale-if-error=600");
    mock.on_get("/x").reply(reply);
    api.get("/x").await.unwrap();
    open(&api).await;
    for _ in 0..2 {
        api.get("/x").await.unwrap();
        mock.clock().advance(ms(11_000));
    }
    assert_eq!((mock.history().len(), is_open(&api).await), (3, true));
}

#[test]
fn zero_failures_or_no_time_is_an_error() {
    for breaker in [CircuitBreaker::new(0, ms(1)), CircuitBreaker::new(1, ms(0))] {
        let built = axios::builder().circuit_breaker(breaker).build();
        assert_fails(built, "ERR_BAD_OPTION_VALUE", "circuit_breaker");
    }
}

#[tokio::test]
async fn a_timeout_that_was_mostly_spent_before_the_request_is_not_the_servers_failure() {
    let slow_head = MockReply::new(200).delay(ms(100));
    let slow_body = MockReply::new(200).chunks(["a", "b"], ms(100));
    for reply in [slow_head, slow_body] {
        let (api, mock) = guarded(|it| it.rate_limit(2, ms(1000)));
        mock.on_get("/slow").reply(reply.clone());
        let outcomes =
            join_all((0..4).map(|_| api.get("/slow").total_timeout(ms(1050)).send())).await;
        assert_eq!(outcomes.iter().filter(|it| it.is_err()).count(), 2);
        assert!(!is_open(&api).await);

        let auth = OAuth2::client_credentials("https://id.test/token", "app", "secret").build();
        let (api, mock) = guarded(|it| it.token_refresh(auth));
        mock.on_post("/token")
            .reply(MockReply::new(200).json(&json!({"access_token": "t"})).delay(ms(950)));
        mock.on_get("/slow").reply(reply);
        let outcomes = join_all((0..2).map(|_| api.get("/slow").timeout(ms(1000)).send())).await;
        assert!(outcomes.iter().all(|it| it.is_err()));
        assert!(!is_open(&api).await);
    }
}

#[tokio::test]
async fn a_call_that_is_cancelled_in_its_body_and_polled_late_is_no_failure() {
    let (api, mock) = guarded(|it| it.timeout(ms(1000)));
    mock.on_get("/slow").reply(MockReply::new(200).chunks(["a", "b"], ms(10)));
    for _ in 0..2 {
        let source = CancelToken::source();
        let mut call = api.get("/slow").cancel_token(&source.token()).send();
        assert!(poll!(&mut call).is_pending());
        source.cancel("not needed");
        mock.clock().advance(ms(2000));
        assert!(call.await.unwrap_err().is_cancel());
    }
    assert!(!is_open(&api).await);
}

#[tokio::test]
async fn an_upload_whose_source_stalls_is_not_the_servers_failure() {
    let (api, mock) = guarded(|it| it.stall_timeout(ms(1000)));
    mock.on_put("/file").reply(200);
    for _ in 0..2 {
        let body = Body::stream(futures::stream::pending::<std::io::Result<String>>());
        assert!(api.put("/file").body(body).await.unwrap_err().is_timeout());
    }
    assert!(!is_open(&api).await);
}

#[tokio::test]
async fn a_stall_counts_for_a_form_and_late_in_a_call() {
    let (api, mock) = guarded(|it| it.stall_timeout(ms(1000)).total_timeout(ms(60_000)));
    mock.on_post("/frozen").reply(MockReply::hang());
    api.post_form("/frozen", &[("a", "b")]).await.unwrap_err();
    let slow = mock.clone();
    let id = api.interceptors().request().add(move |config| {
        slow.clock().advance(ms(40_000));
        Ok(config)
    });
    assert_fails(api.post("/frozen").await, "ECONNABORTED", "stall timeout");
    api.interceptors().request().eject(id);
    assert!(is_open(&api).await);
}
