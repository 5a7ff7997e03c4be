//! Recording to HAR, and replaying HAR files written by this library and by other tools.

mod exports;
mod files;
mod matching;
mod other_layers;
mod round_trips;
mod secrets;

use axios::mock::{Cassette, MockAdapter, MockReply};
use axios::{Client, Value, json};

fn client(cassette: &Cassette) -> Client {
    axios::builder().adapter(cassette.clone()).base_url("https://api.test").build().unwrap()
}

/// Records `calls` against these mock responses, and returns the HAR file's text.
async fn record(
    replies: impl IntoIterator<Item = MockReply>,
    calls: impl AsyncFnOnce(Client),
) -> String {
    record_with(|cassette| cassette, replies, calls).await
}

async fn record_with(
    set: impl FnOnce(Cassette) -> Cassette,
    replies: impl IntoIterator<Item = MockReply>,
    calls: impl AsyncFnOnce(Client),
) -> String {
    let (mock, folder) = (MockAdapter::new(), tempfile::tempdir().unwrap());
    mock.on_any("*").reply_sequence(replies);
    let path = folder.path().join("new/calls.har");
    let cassette = set(Cassette::record(&path, mock).unwrap());
    calls(client(&cassette)).await;
    std::fs::read_to_string(path).unwrap()
}

fn har(entries: impl IntoIterator<Item = Value>) -> String {
    json!({"log": {"entries": entries.into_iter().collect::<Vec<_>>()}}).to_string()
}

fn get(url: &str, response: Value) -> Value {
    json!({"request": {"method": "GET", "url": url}, "response": response})
}

fn answer(text: impl ToString) -> Value {
    json!({"status": 200, "content": {"text": text.to_string()}})
}
