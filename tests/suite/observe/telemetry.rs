//! OpenTelemetry metrics and `traceparent`, tested with the real OpenTelemetry SDK.

use std::collections::BTreeMap;

use axios::mock::MockReply;
use axios::observe::Telemetry;
use opentelemetry::context::FutureExt;
use opentelemetry::metrics::MeterProvider;
use opentelemetry::trace::{SpanContext, TraceContextExt, TraceFlags};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::metrics::data::{AggregatedMetrics, MetricData};
use opentelemetry_sdk::metrics::{InMemoryMetricExporter, SdkMeterProvider};

use crate::rig::{mocked_with, ms, sent_header};

struct Sdk {
    provider: SdkMeterProvider,
    exporter: InMemoryMetricExporter,
    telemetry: Telemetry,
}

fn labels<'a>(attributes: impl Iterator<Item = &'a KeyValue>) -> String {
    let sorted: BTreeMap<_, _> = attributes.map(|it| (it.key.as_str(), &it.value)).collect();
    sorted.values().map(ToString::to_string).collect::<Vec<_>>().join(" ")
}

impl Sdk {
    fn new() -> Self {
        let exporter = InMemoryMetricExporter::default();
        let provider = SdkMeterProvider::builder().with_periodic_exporter(exporter.clone()).build();
        let telemetry = Telemetry::new(&provider.meter("test"));
        Self { provider, exporter, telemetry }
    }

    /// Returns one line for each series of a metric: its label values, sorted by label name, then
    /// its count or sum.
    fn read(&self, name: &str) -> Vec<String> {
        self.provider.force_flush().unwrap();
        let export = self.exporter.get_finished_metrics().unwrap().pop().unwrap();
        let mut metrics = export.scope_metrics().flat_map(|scope| scope.metrics());
        let mut lines: Vec<_> = match metrics.find(|it| it.name() == name).unwrap().data() {
            AggregatedMetrics::F64(MetricData::Histogram(data)) => data
                .data_points()
                .map(|it| format!("{}: {} in {} s", labels(it.attributes()), it.count(), it.sum()))
                .collect(),
            AggregatedMetrics::I64(MetricData::Sum(data)) => data
                .data_points()
                .map(|it| format!("{}: {}", labels(it.attributes()), it.value()))
                .collect(),
            other => panic!("{other:?}"),
        };
        lines.sort();
        lines
    }
}

#[tokio::test]
async fn durations_have_the_conventions_labels() {
    let sdk = Sdk::new();
    let (api, mock) = mocked_with(|it| it.telemetry(&sdk.telemetry).timeout(ms(2000)));
    mock.on_get("/users/{id}").reply(MockReply::new(200).delay(ms(250)));
    mock.on_get("/file").reply(MockReply::new(302).header("location", "http://[::1]:81/gone"));
    mock.on_get("/gone").reply(503);
    mock.on_any("/hang").reply(MockReply::hang());
    let child = api.create().telemetry(&sdk.telemetry).build().unwrap();
    for id in ["hunter2", "7"] {
        child.get("/users/{id}").path_param("id", id).param("key", "hunter2").await.unwrap();
    }
    api.get("/file").await.unwrap_err();
    api.get("/hang").method("PURGE").await.unwrap_err();
    assert_eq!(
        sdk.read("http.client.request.duration"),
        [
            "503 GET 503 1.1 ::1 81: 1 in 0 s",
            "ECONNABORTED _OTHER api.test 443: 1 in 2 s",
            "GET 200 1.1 api.test 443 /users/{id}: 2 in 0.5 s",
            "GET 302 1.1 api.test 443: 1 in 0 s",
        ]
    );
}

#[tokio::test]
async fn a_thousand_hosts_make_a_bounded_number_of_series_and_none_stays_active() {
    let sdk = Sdk::new();
    let (api, mock) = mocked_with(|it| it.telemetry(&sdk.telemetry));
    mock.on_get("*").reply(MockReply::hang());
    let calls = (0..1000).map(|host| api.get(format!("https://{host}.test/")).send());
    let mut calls: Vec<_> = calls.collect();
    for call in &mut calls {
        assert!(futures::poll!(call).is_pending());
    }
    let active = sdk.read("http.client.active_requests");
    assert_eq!((active.len(), &*active[256]), (257, "GET _OTHER: 744"));
    drop(calls);
    assert!(sdk.read("http.client.active_requests").iter().all(|line| line.ends_with(": 0")));
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn open_connections_are_summed_over_pools_and_counted_once_for_each() {
    let sdk = Sdk::new();
    let endless = async || {
        axum::body::Body::from_stream(futures::stream::pending::<std::io::Result<String>>())
    };
    let app =
        axum::Router::new().route("/open", axum::routing::get(endless)).fallback(async || "ok");
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        loop {
            let (socket, _) = listener.accept().await.unwrap();
            let app = app.clone();
            let service =
                hyper::service::service_fn(move |it| tower::ServiceExt::oneshot(app.clone(), it));
            let io = hyper_util::rt::TokioIo::new(socket);
            tokio::spawn(hyper::server::conn::http1::Builder::new().serve_connection(io, service));
        }
    });
    let build = || {
        let builder = axios::builder().no_proxy().base_url(format!("http://{address}"));
        builder.telemetry(&sdk.telemetry).build().unwrap()
    };
    let apis = [build(), build()];
    let child = apis[0].create().build().unwrap();
    let _open = child.get("/open").stream().await.unwrap();
    for api in &apis {
        api.get("/").await.unwrap();
    }
    let port = address.port();
    assert_eq!(
        sdk.read("http.client.open_connections"),
        [format!("active 127.0.0.1 {port}: 1"), format!("idle 127.0.0.1 {port}: 2")]
    );
}

#[tokio::test]
async fn traceparent_is_sent_where_credentials_are_allowed_and_replaces_nothing() {
    let sdk = Sdk::new();
    let (api, mock) = mocked_with(|it| it.telemetry(&sdk.telemetry));
    mock.on_get("*").reply(200);
    mock.on_get("/away").reply(MockReply::new(302).header("location", "https://cdn.test"));
    let state = "vendor=1".parse().unwrap();
    let span = SpanContext::new(0xab.into(), 0xcd.into(), TraceFlags::SAMPLED, false, state);
    let context = Context::new().with_remote_span_context(span);
    for call in [
        api.get("/away"),
        api.get("https://other.test"),
        api.get("/").header("traceparent", "own"),
        api.get("/").header("tracestate", "own=1"),
    ] {
        call.send().with_context(context.clone()).await.unwrap();
    }
    api.get("/").await.unwrap();
    let ours = "00-000000000000000000000000000000ab-00000000000000cd-01";
    assert_eq!(sent_header(&mock, "traceparent"), [ours, "-", "-", "own", ours, "-"]);
    assert_eq!(sent_header(&mock, "tracestate"), ["vendor=1", "-", "-", "-", "own=1", "-"]);
}
