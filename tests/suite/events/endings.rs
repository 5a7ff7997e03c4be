use axios::layer::Retry;
use axios::mock::MockReply;
use axios::{Body, json};
use futures::{StreamExt, stream};

use crate::rig::answering;
use crate::rig::{assert_fails, mocked, ms};

async fn data(events: axios::events::EventStream) -> Vec<String> {
    let shown = events.map(|event| {
        event.map_or_else(|error| error.code().to_owned(), |event| event.data().to_owned())
    });
    shown.collect().await
}

#[tokio::test]
async fn a_last_event_needs_no_blank_line_if_the_body_ends_cleanly_and_for_good() {
    for (body, events) in [
        ("data: a\n\ndata: b\n", &["a", "b"][..]),
        ("data: a\ndata: b", &["a\nb"]),
        ("data: a\r", &["a"]),
        ("data: a\n\nid: 2\n: comment", &["a"]),
    ] {
        assert_eq!(data(answering("text/event-stream", body).events()).await, events);
    }
    let (api, mock) = mocked();
    let unfinished = MockReply::new(200)
        .header("content-type", "text/event-stream")
        .chunks(["data: a\n\ndata: b\n"], ms(1));
    mock.on_get("/cut").reply(unfinished.clone().cut());
    mock.on_get("/again").reply_sequence([unfinished, 204.into()]);
    assert_eq!(data(api.get("/cut").events()).await, ["a", "ERR_NETWORK"]);
    assert_eq!(data(api.get("/again").events().reconnect(1)).await, ["a"]);
}

#[tokio::test]
async fn an_answer_in_place_of_events_keeps_its_body_even_if_it_never_ends() {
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

#[tokio::test]
async fn a_streamed_response_says_so_and_its_config_can_be_sent_either_way() {
    let (api, mock) = mocked();
    mock.on_get("/").reply((200, "x"));
    let config = api.get("/").stream().await.unwrap().config().clone();
    assert!(config.is_stream());
    let buffered = api.request(config).await.unwrap();
    assert_eq!((buffered.text(), buffered.config().is_stream()), ("x", false));
}

#[tokio::test]
async fn the_mock_holds_a_body_to_its_length() {
    let (api, mock) = mocked();
    for (length, read) in [(2, Some("ab")), (3, Some("abc")), (4, None)] {
        let head = MockReply::new(200).header("content-length", length);
        let after = MockReply::new(200).body("abc").header("content-length", length);
        for reply in [head.clone().chunks(["a", "bc"], ms(1)), after] {
            mock.on_get("/").once().reply(reply);
            assert_eq!(api.get("/").await.ok().as_ref().map(axios::Response::text), read);
        }
    }
}

#[tokio::test]
async fn a_refusal_on_the_mock_leaves_a_stream_to_be_retried() {
    let (api, mock) = mocked();
    mock.on_post("/").reply_sequence([MockReply::refused(), 200.into()]);
    let body = Body::stream(stream::iter([Ok::<_, std::io::Error>("once")]));
    api.post("/").body(body).retry(Retry::new(1)).await.unwrap();
    assert_eq!(mock.history()[1].text(), "once");
}
