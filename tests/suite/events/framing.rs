//! Server-sent events and NDJSON lines that are split across chunks or truncated.

use axios::json;
use axios::mock::MockReply;
use futures::StreamExt;

use crate::rig::*;

async fn events_of(api: &axios::Client) -> Vec<String> {
    let describe = |event: axios::Result<axios::events::Event>| match event {
        Ok(event) => format!("{}{}", event.id().unwrap_or_default(), event.data()),
        Err(error) => error.code().to_owned(),
    };
    api.get("/").events().map(describe).collect().await
}

#[tokio::test]
async fn events_need_no_type_and_may_be_split_anywhere() {
    let text = "id: 1\r\ndata: 中\r\ndata: b\n\ndata: c\r\rdata: d";
    for at in 0..text.len() {
        let (api, mock) = mocked();
        let (start, end) = text.as_bytes().split_at(at);
        mock.on_get("/").reply(MockReply::new(200).chunks([start, end], ms(0)));
        assert_eq!(events_of(&api).await, ["1中\nb", "1c", "1d"]);
    }
}

#[tokio::test]
async fn json_without_a_content_type_is_not_read_as_events() {
    for delay in [0, 5000] {
        let (api, mock) = mocked();
        mock.on_get("/").reply(MockReply::new(200).chunks([r#"{"error": "busy"}"#], ms(delay)));
        assert_eq!(events_of(&api).await, ["ERR_BAD_RESPONSE"]);
    }
}

async fn half_a_line_is_an_event_only_if_the_framing_shows_it_whole(rig: Rig) {
    for (framing, last) in [
        ("Content-Length: 18", "pay"),
        ("Connection: close", "ERR_NETWORK"),
        ("Age: 0", "ERR_NETWORK"),
    ] {
        let head =
            format!("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n{framing}\r\n\r\n");
        let (api, _stage) = rig.scripted(json!([[head + "data: a\n\ndata: pay", {"close": true}]]));
        assert_eq!(events_of(&api).await, ["a", last], "{framing}");
    }
}

async fn a_number_that_may_have_been_cut_is_no_ndjson_value(rig: Rig) {
    for (framing, body, last) in [
        ("Content-Length: 4", "1\n25", "25"),
        ("Connection: close", "1\n[25]", "[25]"),
        ("Connection: close", "1\n25", "ERR_NETWORK"),
    ] {
        let reply = format!("HTTP/1.1 200 OK\r\n{framing}\r\n\r\n{body}");
        let (api, _stage) = rig.scripted(json!([[reply, {"close": true}]]));
        let values = api.get("/").ndjson::<axios::Value>();
        let values = values.map(|it| it.map_or_else(|it| it.code().into(), |it| it.to_string()));
        assert_eq!(values.collect::<Vec<_>>().await, ["1", last]);
    }
}

on_adapters!(
    half_a_line_is_an_event_only_if_the_framing_shows_it_whole,
    a_number_that_may_have_been_cut_is_no_ndjson_value,
);
