//! Sends the current span as `traceparent`, so that a server's spans join the caller's trace.

use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop};
use axios::{BoxFuture, HeaderMap, HeaderName, Request, Result};
use opentelemetry::propagation::{Injector, TextMapPropagator};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// Add it with `hop_layer`. With the feature `tracing`, the current span there is the attempt's.
pub struct Traceparent;

impl HopLayer for Traceparent {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let mut traced = request.clone();
            // A redirect must not tell another origin about the trace.
            if next.owner().origin().is_some_and(|origin| request.stays_on(&origin)) {
                let context = tracing::Span::current().context();
                TraceContextPropagator::new()
                    .inject_context(&context, &mut Headers(traced.headers_mut()));
            }
            next.run(&traced).await
        })
    }
}

struct Headers<'a>(&'a mut HeaderMap);

impl Injector for Headers<'_> {
    fn set(&mut self, name: &str, value: String) {
        if !value.is_empty()
            && let (Ok(name), Ok(value)) = (HeaderName::try_from(name), value.try_into())
        {
            self.0.insert(name, value);
        }
    }
}

#[tokio::test]
async fn each_attempt_is_a_span_of_the_callers_trace() -> Result<()> {
    use axios::mock::{MockAdapter, MockReply};
    use opentelemetry::trace::{TraceContextExt, TracerProvider};
    use tracing::Instrument;
    use tracing_subscriber::layer::SubscriberExt;

    let tracer = opentelemetry_sdk::trace::SdkTracerProvider::builder().build().tracer("test");
    let subscriber =
        tracing_subscriber::registry().with(tracing_opentelemetry::layer().with_tracer(tracer));
    tracing::subscriber::set_global_default(subscriber).expect("no other test sets one");
    let mock = MockAdapter::new();
    let moved = MockReply::new(302).header("location", "https://cdn.test");
    mock.on_get("*").reply_sequence([503.into(), moved, 200.into()]);
    let api = axios::ClientBuilder::new(mock.clone())
        .base_url("https://api.test")
        .hop_layer(Traceparent)
        .build()?;

    let job = tracing::info_span!("job");
    let trace = job.context().span().span_context().trace_id();
    api.get("/").retry(axios::layer::Retry::new(1)).send().instrument(job).await?;

    let history = mock.history();
    let sent: Vec<_> = history.iter().map(|request| request.header("traceparent")).collect();
    let [Some(first), Some(second), None] = sent[..] else { panic!("{sent:?}") };
    assert!([first, second].iter().all(|header| header.starts_with(&format!("00-{trace}-"))));
    assert_ne!(first, second);
    Ok(())
}
