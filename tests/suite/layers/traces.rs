use std::sync::{Arc, Mutex};

use axios::layer::Retry;
use axios::mock::MockReply;
use axios::{Value, json};
use tracing::span::{Attributes, Id, Record};

use crate::rig::{mocked, ms};

#[derive(Default)]
struct Spans {
    all: Mutex<Vec<Value>>,
    entered: Mutex<Vec<u64>>,
}

fn visitor(span: &mut Value) -> impl tracing::field::Visit {
    |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
        span[field.name()] = format!("{value:?}").trim_matches('"').into()
    }
}

impl tracing::Subscriber for Spans {
    fn enabled(&self, about: &tracing::Metadata<'_>) -> bool {
        about.target() == "axios"
    }
    fn new_span(&self, attributes: &Attributes<'_>) -> Id {
        let mut span = json!({"name": attributes.metadata().name(), "parent": self.entered.lock().unwrap().last()});
        attributes.record(&mut visitor(&mut span));
        let mut all = self.all.lock().unwrap();
        all.push(span);
        Id::from_u64(all.len() as u64)
    }
    fn record(&self, id: &Id, values: &Record<'_>) {
        values.record(&mut visitor(&mut self.all.lock().unwrap()[id.into_u64() as usize - 1]));
    }
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn event(&self, _: &tracing::Event<'_>) {}
    fn enter(&self, id: &Id) {
        self.entered.lock().unwrap().push(id.into_u64());
    }
    fn exit(&self, _: &Id) {
        self.entered.lock().unwrap().pop();
    }
}

/// Records this thread's spans until the returned guard is dropped.
pub fn capture() -> (impl Fn() -> Vec<Value>, impl Sized) {
    let spans = Arc::<Spans>::default();
    // With only one subscriber, tracing would cache a callsite as disabled if a thread with no
    // subscriber reached it first.
    let second = tracing::Dispatch::new(Spans::default());
    let guard = tracing::subscriber::set_default(spans.clone());
    (move || spans.all.lock().unwrap().clone(), (guard, second))
}

#[tokio::test]
async fn a_call_has_a_span_with_one_inside_it_for_each_attempt() {
    let (api, mock) = mocked();
    let (spans, _guard) = capture();
    mock.on_get("/a").reply_sequence([
        MockReply::network_error(),
        503.into(),
        200.into(),
        MockReply::hang(),
    ]);
    api.get("/a?q=1").retry(Retry::new(2)).await.unwrap();
    api.get("/a").timeout(ms(5)).await.unwrap_err();
    let fields =
        ["name", "parent", "http.request.resend_count", "http.response.status_code", "error.type"];
    assert_eq!(
        json!(spans().iter().map(|span| fields.map(|field| &span[field])).collect::<Vec<_>>()),
        json!([
            ["axios.call", null, null, "200", null],
            ["axios.attempt", 1, null, null, "ERR_NETWORK"],
            ["axios.attempt", 1, "1", "503", "503"],
            ["axios.attempt", 1, "2", "200", null],
            ["axios.call", null, null, null, "ECONNABORTED"],
            ["axios.attempt", 5, null, null, "ECONNABORTED"],
        ])
    );
}

#[tokio::test]
async fn an_attempts_span_describes_its_request() {
    let (api, mock) = mocked();
    let (spans, _guard) = capture();
    mock.on_get("/a").reply(200);
    api.get("/a?q=1").await.unwrap();
    let about = ["http.request.method", "url.full", "server.address", "server.port", "otel.kind"]
        .map(|it| spans()[1][it].clone());
    assert_eq!(about, ["GET", "https://api.test/a?q=***", "api.test", "443", "client"]);
}

#[tokio::test]
async fn a_calls_span_has_its_own_status_and_not_that_of_its_tokens_request() {
    let ((api, mock), (spans, _guard)) = (mocked(), capture());
    mock.on_post("/token").reply(400);
    mock.on_get("/moved").reply(MockReply::new(302).header("location", "https://other.test/gone"));
    mock.on_get("/gone").reply(410);
    let auth = axios::layer::OAuth2::client_credentials("/token", "app", "secret").build();
    api.create().token_refresh(auth).build().unwrap().get("/me").await.unwrap_err();
    api.get("/moved").await.unwrap_err();
    let calls = spans().into_iter().filter(|span| span["name"] == "axios.call");
    let fields = ["url.full", "http.response.status_code", "error.type"];
    assert_eq!(
        json!(calls.map(|span| fields.map(|field| span[field].clone())).collect::<Vec<_>>()),
        json!([
            ["https://api.test/me", null, "ERR_BAD_REQUEST"],
            ["https://api.test/token", "400", "400"],
            ["https://api.test/moved", "410", "410"],
        ])
    );
}

#[tokio::test]
async fn each_hop_of_a_redirect_has_a_span_with_its_own_host() {
    let (api, mock) = mocked();
    let (spans, _guard) = capture();
    mock.on_get("/files/7").reply(MockReply::new(302).header("location", "https://cdn.test/7"));
    mock.on_get("/7").reply(503);
    api.get("/files/{id}").path_param("id", 7).await.unwrap_err();
    let fields = [
        "otel.name",
        "server.address",
        "http.response.status_code",
        "http.request.resend_count",
        "error.type",
    ];
    assert_eq!(
        json!(spans()[1..].iter().map(|span| fields.map(|field| &span[field])).collect::<Vec<_>>()),
        json!([
            ["GET /files/{id}", "api.test", "302", null, null],
            ["GET", "cdn.test", "503", "1", "503"]
        ])
    );
}

#[tokio::test]
async fn a_hedge_that_times_out_does_not_get_the_other_attempts_status() {
    let (api, mock) = mocked();
    let (spans, _guard) = capture();
    let slow_body = MockReply::new(200).chunks(["a", "b"], ms(100));
    mock.on_get("/").reply_sequence([slow_body, MockReply::hang()]);
    api.get("/").retry(Retry::new(1).hedge_after(ms(10))).timeout(ms(50)).await.unwrap_err();
    let attempts = spans().into_iter().filter(|span| span["name"] == "axios.attempt");
    let statuses: Vec<_> = attempts.map(|span| span["http.response.status_code"].clone()).collect();
    assert_eq!(json!(statuses), json!(["200", null]));
}
