//! How a stream of server-sent events ends.

use axios::json;
use axios::mock::MockReply;
use futures::StreamExt;

use crate::rig::answering;
use crate::rig::{assert_fails, mocked, ms};

pub async fn data(events: axios::events::EventStream) -> Vec<String> {
    let shown = events.map(|event| {
        event.map_or_else(|error| error.code().to_owned(), |event| event.data().to_owned())
    });
    shown.collect().await
}

/// An event stream whose second event lacks the closing blank line.
fn unfinished() -> MockReply {
    MockReply::new(200)
        .header("content-type", "text/event-stream")
        .chunks(["data: a\n\ndata: b\n"], ms(1))
}

#[tokio::test]
async fn a_last_event_needs_no_blank_line_if_the_body_ends_cleanly() {
    for (body, events) in [
        ("data: a\n\ndata: b\n", &["a", "b"][..]),
        ("data: a\ndata: b", &["a\nb"]),
        ("data: a\r", &["a"]),
        ("data: a\n\nid: 2\n: comment", &["a"]),
    ] {
        assert_eq!(data(answering("text/event-stream", body).events()).await, events);
    }
}

#[tokio::test]
async fn an_unfinished_event_is_dropped_if_the_body_is_cut() {
    let (api, mock) = mocked();
    mock.on_get("/cut").reply(unfinished().cut());
    assert_eq!(data(api.get("/cut").events()).await, ["a", "ERR_NETWORK"]);
}

#[tokio::test]
async fn an_unfinished_event_is_dropped_if_the_stream_reconnects() {
    let (api, mock) = mocked();
    mock.on_get("/again").reply_sequence([unfinished(), 204.into()]);
    assert_eq!(data(api.get("/again").events().reconnect(1)).await, ["a"]);
}

#[tokio::test]
async fn a_response_in_place_of_events_keeps_its_body_even_if_it_never_ends() {
    let (api, mock) = mocked();
    mock.on_get("/json").reply_json(200, &json!({"error": "no such model"}));
    mock.on_get("/endless").reply(MockReply::new(200).chunks(["x"; 1000], ms(2000)));
    for (path, body) in [("/json", json!({"error": "no such model"})), ("/endless", json!("x"))] {
        let error = assert_fails(
            api.get(path).events().next().await,
            "ERR_BAD_RESPONSE",
            "text/event-stream",
        );
        assert_eq!(error.response().unwrap().data(), &body);
    }
}
