//! What each timeout covers, and how layers and callers see it.

use axios::adapter::Reply;
use axios::layer::{HopLayer, Layer, Next, NextHop, Retry};
use axios::mock::MockReply;
use axios::{BoxFuture, Config, Request, RequestBuilder, Response, Result, Stage, json};
use futures::StreamExt;

use crate::rig::*;

type Setter = fn(RequestBuilder, std::time::Duration) -> RequestBuilder;

const TIMEOUTS: [(Setter, &str); 3] = [
    (RequestBuilder::timeout, "timeout of"),
    (RequestBuilder::total_timeout, "total timeout of"),
    (RequestBuilder::stall_timeout, "stall timeout of"),
];

/// A layer and hop layer that logs the error code of each failed attempt or hop, as a metrics layer would.
struct Outcomes<F>(F);

impl<F: Fn(&'static str) + Send + Sync + 'static> Layer for Outcomes<F> {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(async move { next.run(request).await.inspect_err(|error| (self.0)(error.code())) })
    }
}

impl<F: Fn(&'static str) + Send + Sync + 'static> HopLayer for Outcomes<F> {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move { next.run(request).await.inspect_err(|error| (self.0)(error.code())) })
    }
}

on_adapters!(all: layers_get_each_timeout_as_an_error);

async fn layers_get_each_timeout_as_an_error(rig: Rig) {
    for (set, words) in TIMEOUTS {
        let (api, _stage) = rig.scripted(json!([[]]));
        let log = Log::new();
        let call = api.get("/").layer(Outcomes(log.writer())).hop_layer(Outcomes(log.writer()));
        assert_fails(set(call, ms(200)).await, "ECONNABORTED", words);
        assert_eq!(log.read(), ["ECONNABORTED"; 2], "{words}");
    }
}

#[tokio::test]
async fn a_layer_inside_retry_sees_each_attempt_that_times_out() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::hang());
    let log = Log::new();
    let call =
        api.get("/").layer(Retry::new(2).attempt_timeout(ms(100))).layer(Outcomes(log.writer()));
    assert_fails(call.await, "ECONNABORTED", "timeout of 100ms");
    assert_eq!(log.read(), ["ECONNABORTED"; 3]);
}

#[tokio::test]
async fn a_layer_that_follows_a_timeout_with_another_request_sends_nothing() {
    struct Again;
    impl Layer for Again {
        fn call<'a>(
            &'a self,
            request: &'a Request,
            next: Next<'a>,
        ) -> BoxFuture<'a, Result<Response>> {
            Box::pin(async move {
                loop {
                    if let Ok(response) = next.run(request).await {
                        return Ok(response);
                    }
                }
            })
        }
    }
    for (set, words) in &TIMEOUTS[..2] {
        let (api, mock) = mocked();
        mock.on_get("/").reply(MockReply::hang());
        assert_fails(set(api.get("/").layer(Again), ms(100)).await, "ECONNABORTED", words);
        assert_eq!(mock.history().len(), 1);
    }
}

#[tokio::test]
async fn a_timeout_in_the_body_keeps_the_head() {
    for (set, words) in TIMEOUTS {
        let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
        let slow =
            |status| MockReply::new(status).header("location", "/7").chunks(["a", "b"], ms(9000));
        mock.on_post("/created").reply(slow(201));
        mock.on_post("/missing").reply(slow(404));
        let buffered =
            assert_fails(set(api.post("/created"), ms(100)).await, "ECONNABORTED", words);
        let streamed = set(api.post("/missing"), ms(100)).stream().await.unwrap_err();
        for (error, status) in [(buffered, 201), (streamed, 404)] {
            let head = error.response().unwrap();
            assert_eq!((head.status().as_u16(), head.header("location")), (status, Some("/7")));
        }
    }
}

#[tokio::test]
async fn a_stall_timeout_spares_a_slow_body_and_a_wait_for_the_rate_limit() {
    let (api, mock) = mocked_with(|api| api.stall_timeout(ms(1000)).rate_limit(1, ms(60_000)));
    mock.on_get("/").reply(MockReply::new(200).chunks(["a"; 20], ms(900)));
    for _ in 0..2 {
        assert_eq!(api.get("/").await.unwrap().text().len(), 20);
    }
}

#[tokio::test]
async fn a_stall_is_retried() {
    let (api, mock) = mocked_with(|api| api.stall_timeout(ms(1000)).retry(Retry::new(1)));
    mock.on_get("/").reply_sequence([MockReply::hang(), 200.into()]);
    api.get("/").await.unwrap();
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
#[expect(deprecated)]
async fn a_read_timeout_still_excludes_the_wait_for_the_response_head() {
    let (api, mock) = mocked_with(|api| api.read_timeout(ms(1000)));
    mock.on_get("/late").reply(MockReply::new(200).delay(ms(9000)));
    mock.on_get("/slow").reply(MockReply::new(200).chunks(["a", "b"], ms(9000)));
    api.get("/late").await.unwrap();
    assert_fails(api.get("/slow").await, "ECONNABORTED", "read timeout of 1000ms");
}

#[tokio::test]
async fn a_total_timeout_counts_the_wait_for_a_rate_limit() {
    let (api, mock) = mocked_with(|api| api.total_timeout(ms(5000)).rate_limit(10, ms(1000)));
    mock.on_get("/").reply(MockReply::new(429).header("retry-after", 3600));
    api.get("/").await.unwrap_err();
    let error = assert_fails(api.get("/").await, "ECONNABORTED", "total timeout of 5000ms");
    assert_eq!((error.stage(), mock.clock().elapsed()), (Stage::NotSent, ms(5000)));
}

#[tokio::test]
async fn a_total_timeout_counts_interceptors_and_their_resends() {
    for in_request in [0, 1000, 9000] {
        let (api, mock) = mocked_with(|api| api.total_timeout(ms(5000)));
        mock.on_get("/").reply(MockReply::new(409).delay(ms(700)));
        let clock = mock.clock().clone();
        api.interceptors().request().add_async(move |config| {
            let wait = clock.sleep(ms(in_request));
            async {
                wait.await;
                Ok(config)
            }
        });
        api.interceptors().response().catch_async(async |error| error.resend()?.await);
        assert_fails(api.get("/").await, "ECONNABORTED", "total timeout");
        assert_eq!(mock.clock().elapsed(), ms(5000));
    }
}

#[tokio::test]
async fn a_call_that_is_sent_again_later_has_a_total_timeout_of_its_own() {
    let (api, mock) = mocked_with(|api| api.total_timeout(ms(5000)));
    mock.on_get("/").reply_sequence([MockReply::hang(), MockReply::new(200).delay(ms(4000))]);
    let error = api.get("/").await.unwrap_err();
    error.resend().unwrap().await.unwrap();
}

#[tokio::test]
async fn a_total_timeout_ends_streams_downloads_and_reconnecting_feeds() {
    let (api, mock) = mocked_with(|api| api.total_timeout(ms(10_000)));
    let events = MockReply::new(200).header("content-type", "text/event-stream");
    mock.on_get("/trickle").reply(events.clone().chunks(["data: a\n\n"; 100], ms(900)));
    mock.on_get("/short").reply(events.body("data: a\n\n"));
    let folder = tempfile::tempdir().unwrap();
    let last_of = async |events: axios::events::EventStream| {
        events.reconnect(9).collect::<Vec<_>>().await.pop().unwrap().map(drop)
    };
    let mut end = ms(0);
    let mut check = |outcome: Result<()>| {
        end += ms(10_000);
        assert_fails(outcome, "ECONNABORTED", "total timeout");
        assert_eq!(mock.clock().elapsed(), end);
    };
    check(api.get("/trickle").stream().await.unwrap().buffer().await.map(drop));
    check(last_of(api.get("/trickle").events()).await);
    check(last_of(api.get("/short").events()).await);
    check(last_of(api.get("/short").stream().await.unwrap().events()).await);
    check(api.get("/trickle").download(folder.path().join("a")).await.map(drop));
}

#[test]
fn both_have_json_keys() {
    let config = Config::from_json(r#"{"stallTimeout": 1500, "totalTimeout": 9000}"#).unwrap();
    let config = Config::from_json(config.to_json().unwrap()).unwrap();
    assert_eq!(
        (config.get_stall_timeout(), config.get_total_timeout()),
        (Some(ms(1500)), Some(ms(9000)))
    );
}

#[tokio::test]
async fn the_config_of_an_open_stream_starts_another_total_timeout() {
    let (api, mock) = mocked_with(|api| api.total_timeout(ms(5000)));
    mock.on_get("/").reply((200, "a"));
    let stream = api.get("/").stream().await.unwrap();
    mock.clock().advance(ms(6000));
    api.request(stream.config().clone()).stream().await.unwrap();
}

#[tokio::test]
async fn a_downloads_total_timeout_keeps_the_head() {
    let head = || MockReply::new(200).header("etag", "\"1\"");
    for in_body_or_in_pause in [head().chunks(["a"; 9], ms(700)), head().cut()] {
        let (api, mock) = mocked_with(|api| api.total_timeout(ms(1000)));
        mock.on_get("/").reply(in_body_or_in_pause);
        let folder = tempfile::tempdir().unwrap();
        let outcome = api.get("/").download(folder.path().join("a")).await;
        assert_eq!(assert_fails(outcome, "ECONNABORTED", "total").status().unwrap(), 200);
    }
}

#[cfg(feature = "cache")]
#[tokio::test]
async fn a_timeout_keeps_the_head_of_a_body_that_the_cache_reads_ahead() {
    for (set, words) in &TIMEOUTS[..2] {
        let (api, mock) = mocked_with(|api| api.hop_layer(axios::cache::Cache::in_memory(1 << 20)));
        let reply = || MockReply::new(200).header("cache-control", "max-age=0, stale-if-error=600");
        mock.on_get("/").reply_sequence([reply().body("a"), reply().chunks(["a", "b"], ms(9000))]);
        api.get("/").await.unwrap();
        let error = assert_fails(set(api.get("/"), ms(1000)).await, "ECONNABORTED", words);
        assert_eq!(error.status().unwrap(), 200);
    }
}
