//! The events that an observer receives.

use axios::layer::{CircuitBreaker, OAuth2, Replicas, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::observe::{Event, Exchange};
use axios::{Body, Client, ClientBuilder, RequestBuilder, json};
use futures::poll;

use crate::rig::{Log, gzip, mocked_with, ms};

fn ending(exchange: &Exchange) -> &'static str {
    match exchange.error() {
        Some(error) => error.code(),
        None if exchange.is_complete() => "complete",
        None => "dropped",
    }
}

fn describe(event: Event<'_>) -> String {
    match event {
        Event::Started(request) => format!("start {}", request.url()),
        Event::Finished(it) => {
            let status = it.status().map_or(0, |status| status.as_u16());
            format!("{} {status} {:?} {:?}", ending(it), it.stage(), it.duration())
        }
        Event::Retrying(_, wait) => format!("retry in {wait:?}"),
        Event::CacheHit(_) => "hit".to_owned(),
        Event::TokenRefreshed(outcome) => format!("refreshed {}", outcome.is_ok()),
        Event::Ejected(request, time) => format!("eject {} for {time:?}", request.url()),
        _ => unreachable!(),
    }
}

fn observed(
    set: impl FnOnce(ClientBuilder) -> ClientBuilder,
) -> (Client, MockAdapter, Log<String>) {
    let log = Log::new();
    let write = log.writer();
    let (api, mock) = mocked_with(|it| set(it.observer(move |event| write(describe(event)))));
    (api, mock, log)
}

fn slow_body() -> MockReply {
    MockReply::new(200).chunks(["a", "b"], ms(100))
}

#[tokio::test]
async fn a_request_is_reported_once_however_it_ends() {
    type Change = fn(RequestBuilder, &MockAdapter) -> RequestBuilder;
    let plain: Change = |call, _| call;
    let timeout: Change = |call, _| call.timeout(ms(50));
    let total: Change = |call, _| call.total_timeout(ms(50));
    let attempt: Change = |call, _| call.retry(Retry::new(0).attempt_timeout(ms(50)));
    let stall: Change = |call, _| call.stall_timeout(ms(50));
    let cancel: Change = |call, mock| call.signal(mock.clock().sleep(ms(50)));
    let mut cases = vec![
        (MockReply::new(200).delay(ms(7)), plain, "complete 200 Responded 7ms".to_owned()),
        (503.into(), plain, "complete 503 Responded 0ns".to_owned()),
        (MockReply::refused(), plain, "ECONNREFUSED 0 NotSent 0ns".to_owned()),
        (MockReply::network_error(), plain, "ERR_NETWORK 0 Sent 0ns".to_owned()),
        (MockReply::new(200).body("a").cut(), plain, "ERR_NETWORK 200 Responded 0ns".to_owned()),
    ];
    let timeouts = [timeout, total, attempt, stall].map(|stop| (stop, "ECONNABORTED"));
    for (stop, code) in timeouts.into_iter().chain([(cancel, "ERR_CANCELED")]) {
        cases.push((MockReply::hang(), stop, format!("{code} 0 Sent 50ms")));
        cases.push((slow_body(), stop, format!("{code} 200 Responded 50ms")));
    }
    for (reply, change, wanted) in cases {
        let (api, mock, log) = observed(|it| it);
        mock.on_get("/").reply(reply);
        let _ = change(api.get("/"), &mock).await;
        assert_eq!(log.read(), ["start https://api.test/", &wanted]);
    }
}

#[tokio::test]
async fn a_call_that_is_dropped_is_reported_then() {
    let (api, mock, log) = observed(|it| it);
    mock.on_get("/").reply(MockReply::hang());
    let mut call = api.get("/").send();
    assert!(poll!(&mut call).is_pending());
    assert_eq!(log.read().len(), 1);
    drop(call);
    assert_eq!(log.read()[1..], ["dropped 0 Sent 0ns"]);
}

#[tokio::test]
async fn a_stream_is_reported_when_it_ends_or_is_dropped() {
    for (timeout, reads, wanted) in
        [(150, 3, "complete"), (150, 1, "dropped"), (10, 3, "ECONNABORTED")]
    {
        let (api, mock, log) = observed(|it| it.timeout(ms(timeout)));
        mock.on_get("/").reply(slow_body());
        let mut response = api.get("/").stream().await.unwrap();
        assert_eq!(log.read().len(), 1);
        for _ in 0..reads {
            let _ = response.chunk().await;
        }
        mock.clock().advance(ms(1000));
        drop(response);
        let [_, end] = &log.read()[..] else { panic!("{:?}", log.read()) };
        assert!(end.starts_with(&format!("{wanted} 200")), "{end}");
    }
}

#[tokio::test]
async fn an_exchange_has_its_sizes_on_the_wire_and_its_template() {
    let log = Log::new();
    let write = log.writer();
    let (api, mock) = mocked_with(|it| {
        it.observer(move |event| {
            if let Event::Finished(it) = event {
                assert!(!format!("{it:?}").contains("hunter2"));
                write((it.url_template(), it.request_size(), it.response_size()));
            }
        })
    });
    let packed = gzip("a".repeat(1000));
    mock.on_any("*")
        .reply(MockReply::new(200).header("content-encoding", "gzip").body(packed.clone()));
    let chunks = futures::stream::iter(["ab", "cde"].map(Ok::<_, std::io::Error>));
    let call = api.put("/users/{id}?key=hunter2").path_param("id", 7).bearer_auth("hunter2");
    call.body(Body::stream(chunks)).await.unwrap();
    api.put("/users/7").body("ab").await.unwrap();
    let size = packed.len() as u64;
    assert_eq!(log.read(), [(Some("/users/{id}".to_owned()), 5, size), (None, 2, size)]);
}

#[tokio::test]
async fn redirects_retries_and_hedges_are_requests_of_their_own() {
    let retry = Retry::new(2).delay_by(|_| ms(5)).hedge_after(ms(20));
    let (api, mock, log) = observed(|it| it.retry(retry));
    let moved = MockReply::new(302).header("location", "https://cdn.test/b");
    mock.on_get("/a").reply_sequence([moved, MockReply::hang(), 200.into()]);
    mock.on_get("/b").reply(503);
    api.get("/a").await.unwrap();
    assert_eq!(
        log.read(),
        [
            "start https://api.test/a",
            "dropped 302 Responded 0ns",
            "start https://cdn.test/b",
            "complete 503 Responded 0ns",
            "retry in 5ms",
            "start https://api.test/a",
            "retry in 0ns",
            "start https://api.test/a",
            "complete 200 Responded 0ns",
            "dropped 0 Sent 20ms",
        ]
    );
}

#[tokio::test]
async fn a_token_refresh_shows_with_its_own_request() {
    for (status, is_ok) in [(200, true), (500, false)] {
        let auth = OAuth2::client_credentials("https://id.test/token", "app", "secret").build();
        let (api, mock, log) = observed(|it| it.token_refresh(auth));
        mock.on_post("/token").reply(MockReply::new(status).json(&json!({"access_token": "t"})));
        mock.on_get("/").reply(200);
        assert_eq!(api.get("/").await.is_ok(), is_ok);
        let end = format!("complete {status} Responded 0ns");
        assert_eq!(
            log.read()[..3],
            ["start https://id.test/token", &end, &format!("refreshed {is_ok}")]
        );
    }
}

#[tokio::test]
async fn ejections_and_open_circuits_show() {
    let replicas = Replicas::in_order(["https://a.test", "https://b.test"]);
    let breaker = CircuitBreaker::new(5, ms(60_000));
    let (api, mock, log) = observed(|it| it.replicas(replicas).circuit_breaker(breaker));
    mock.on_get("/").reply(503);
    for _ in 0..5 {
        api.get("/").await.unwrap_err();
    }
    let mut lines = log.read();
    lines.retain(|line| line.starts_with("eject"));
    assert_eq!(lines, ["eject https://a.test/ for 60s", "eject https://a.test/ for 5s"]);
}

#[cfg(feature = "cache")]
#[tokio::test]
async fn a_cache_hit_is_no_request() {
    let (api, mock, log) = observed(|it| it.hop_layer(axios::cache::Cache::in_memory(1 << 20)));
    mock.on_get("/").reply(MockReply::new(200).header("cache-control", "max-age=60"));
    for _ in 0..2 {
        api.get("/").await.unwrap();
    }
    assert_eq!(log.read()[1..], ["complete 200 Responded 0ns", "hit"]);
}

#[tokio::test]
async fn each_observer_is_called_once_and_a_panic_harms_nobody() {
    let (api, mock, log) = observed(|it| it);
    mock.on_get("/").reply(slow_body());
    let child = api.create().observer(|_| panic!("in an observer")).build().unwrap();
    child.update_defaults(child.defaults()).unwrap();
    let write = log.writer();
    let call = child.request(api.defaults().url("/")).observer(move |_| write("last".to_owned()));
    assert_eq!(call.await.unwrap().text(), "ab");
    assert_eq!(
        log.read().iter().map(|line| line == "last").collect::<Vec<_>>(),
        [false, true, false, true]
    );
}

#[tokio::test]
async fn a_body_that_is_too_large_or_cannot_be_decoded_is_an_error() {
    let bad_gzip = |reply: MockReply| reply.header("content-encoding", "gzip");
    for is_streamed in [false, true] {
        for (reply, limit) in [
            (MockReply::new(200).body("ab"), 1),
            (slow_body(), 1),
            (bad_gzip(MockReply::new(200).body("this is not gzip")), 99),
            (bad_gzip(MockReply::new(200).chunks(["this is ", "not gzip"], ms(1))), 99),
        ] {
            let (api, mock, log) = observed(|it| it.max_content_length(limit));
            mock.on_get("/").reply(reply);
            let error = if is_streamed {
                async { api.get("/").stream().await?.buffer().await }.await.err()
            } else {
                api.get("/").await.err()
            };
            assert_eq!(error.unwrap().code(), "ERR_BAD_RESPONSE");
            assert_eq!(log.read().len(), 2);
            assert!(log.read()[1].starts_with("ERR_BAD_RESPONSE 200"), "{:?}", log.read());
        }
    }
}

#[tokio::test]
async fn a_reader_that_pauses_and_then_stops_has_not_timed_out() {
    let (api, mock, log) = observed(|it| it.stall_timeout(ms(150)));
    mock.on_get("/").reply(MockReply::new(200).chunks(["a", "b", "c"], ms(100)));
    let mut body = api.get("/").stream().await.unwrap();
    while poll!(std::pin::pin!(body.chunk())).is_ready() {}
    mock.clock().sleep(ms(1000)).await;
    drop(body);
    assert_eq!(log.read()[1], "dropped 200 Responded 1s");
}

#[tokio::test]
async fn a_refreshed_token_is_in_place_when_it_is_reported() {
    let auth = axios::layer::TokenRefresh::new(|_| async { Ok("new".to_owned()) });
    auth.set_token("old");
    let (log, seen) = (Log::new(), auth.clone());
    let write = log.writer();
    let (api, mock) = mocked_with(|it| {
        it.token_refresh(auth).observer(move |event| {
            if let Event::TokenRefreshed(_) = event {
                write(seen.token().unwrap());
            }
        })
    });
    mock.on_get("/").reply(401);
    api.get("/").await.unwrap_err();
    assert_eq!(log.read(), ["new"]);
}

#[tokio::test]
async fn a_hedge_that_times_out_is_not_reported_with_the_other_attempts_head() {
    let (api, mock, log) = observed(|it| it.retry(Retry::new(1).hedge_after(ms(10))));
    mock.on_get("/").reply_sequence([slow_body(), MockReply::hang()]);
    api.get("/").timeout(ms(50)).await.unwrap_err();
    let mut ends = log.read();
    ends.retain(|line| line.starts_with("ECONNABORTED"));
    ends.sort();
    assert_eq!(ends, ["ECONNABORTED 0 Sent 40ms", "ECONNABORTED 200 Responded 50ms"]);
}
