//! A program written against 0.1.4, with closures and conversions left to inference.
//! Never edit it: it must compile and pass in every later release.
#![cfg(all(not(target_arch = "wasm32"), feature = "gzip", feature = "mock", feature = "tls"))]

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::adapter::{HyperAdapter, TlsVersion};
use axios::layer::*;
use axios::mock::{MockAdapter, MockReply};
use axios::observe::Event;
use axios::*;

const SECOND: Duration = Duration::from_secs(1);

fn mocked() -> (ClientBuilder, MockAdapter) {
    let mock = MockAdapter::new();
    (builder().adapter(mock.clone()).base_url("https://api.test"), mock)
}

#[tokio::test]
async fn a_service_fails_over_is_observed_and_shuts_down() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_post("https://a.test/items/7").reply(MockReply::hang());
    mock.on_post("https://b.test/items/7").form(&[("n", 1)]).reply((200, "ok"));
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let replicas = Replicas::in_order(["https://a.test", "https://b.test"]);
    let api = api
        .replicas(replicas.clone())
        .retry(Retry::new(1).hedge_after(SECOND))
        .circuit_breaker(CircuitBreaker::new(5, SECOND))
        .total_timeout(9 * SECOND)
        .stall_timeout(5 * SECOND)
        .observer(move |event| match event {
            Event::Finished(exchange) if exchange.is_complete() => {
                log.lock().unwrap().push((exchange.url_template(), exchange.response_size()));
            }
            _ => {}
        })
        .build()?;

    let call = api.post("/items/{id}").path_param("id", 7).form(&[("n", 1)]).idempotent(true);
    assert_eq!(call.await?.into_text(), "ok");
    assert_eq!(*seen.lock().unwrap(), [(Some("/items/{id}".into()), 2)]);

    replicas.replace(vec![String::from("https://b.test")])?;
    api.shutdown(SECOND).await;
    let error = api.get("/").await.unwrap_err();
    assert!(error.is_cancel() && !error.is_circuit_open());
    Ok(())
}

#[tokio::test]
async fn closures_are_layers_and_bodies() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_put("/log").header("content-encoding", "gzip").reply((200, "ok"));
    let api = api
        .layer(from_fn(|request, next| next.run(request)))
        .hop_layer(hop_from_fn(|request, next| next.with_head_hook(|_| {}).run(request)))
        .build()?;

    let body = Body::from_fn(|| futures::stream::iter([Ok::<_, std::io::Error>("line")]));
    assert_eq!(api.put("/log").body(body).compress_body(true).await?.into_bytes(), "ok");
    let prepared = api.get("/find").query(&[("a", 1), ("a", 2)]).prepare()?;
    assert_eq!(prepared.url(), "https://api.test/find?a=1&a=2");
    Ok(())
}

#[tokio::test]
async fn an_event_stream_resumes() -> Result<()> {
    let (api, mock) = mocked();
    let feed = |body| MockReply::new(200).header("content-type", "text/event-stream").body(body);
    mock.on_get("/chat").reply(feed("id: 1\ndata: a\n\n").cut());
    mock.on_get("/chat").header("x-after", "1").reply(feed("data: b\n\n"));

    let events = api.build()?.get("/chat").events().resume(1);
    let mut events = events.before_reconnect(|request, id| request.header("x-after", id.unwrap()));
    assert_eq!(events.next().await?.unwrap().data(), "a");
    assert_eq!(events.next().await?.unwrap().data(), "b");
    Ok(())
}

#[test]
fn new_settings_load_and_build() -> Result<()> {
    let config =
        Config::from_json(r#"{"totalTimeout": 9000, "stallTimeout": 1000, "idempotent": true}"#)?;
    assert_eq!(config.get_total_timeout(), Some(9 * SECOND));
    assert_eq!(config.get_stall_timeout(), Some(SECOND));
    assert_eq!(config.get_idempotent(), Some(true));
    HyperAdapter::builder()
        .max_connection_age(SECOND)
        .min_tls_version(TlsVersion::Tls1_3)
        .build()?;
    Ok(())
}
