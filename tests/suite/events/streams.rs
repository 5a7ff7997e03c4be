use axios::Value;
use axios::mock::MockReply;
use futures::{StreamExt, TryStreamExt};

use crate::rig::{assert_fails, mocked, ms};

fn events(text: &'static str) -> MockReply {
    MockReply::new(200)
        .header("content-type", "text/event-stream; charset=utf-8")
        .chunks([text], ms(0))
}

#[tokio::test]
async fn events_are_parsed_by_the_whatwg_rules() {
    for (text, expected) in [
        ("data: a\ndata:b\ndata\n\n", "message||a\nb\n"),
        ("\u{FEFF}data:  a\r\n\r\n\u{FEFF}data: b\r\r", "message|| a"),
        (": note\nevent: e\nid: 1\nother: x\ndata: a:b\n\ndata:\n\n", "e|1|a:b;message|1|"),
        ("event: lost\nid: 1\n\nid: \0\ndata: a\n\nid\ndata: b\n\n", "message|1|a;message||b"),
        ("Data: a\n\ndata: last\n", "message||last"),
    ] {
        let (api, mock) = mocked();
        mock.on_post("/").header("accept", "text/event-stream").reply(events(text));
        let shown = api
            .post("/")
            .events()
            .map_ok(|it| format!("{}|{}|{}", it.name(), it.id().unwrap_or(""), it.data()));
        assert_eq!(shown.try_collect::<Vec<_>>().await.unwrap().join(";"), expected);
    }
}

#[tokio::test]
async fn reconnection_waits_as_told_and_resumes_from_the_last_whole_event() {
    let (api, mock) = mocked();
    let first = events("retry: 500\nid: 1\ndata: 1\n\nid: 2\ndata: half").cut();
    mock.on_get("/").reply_sequence([
        first,
        MockReply::refused(),
        events("data: 2\n\n"),
        204.into(),
    ]);
    let numbers =
        api.get("/").events().reconnect(2).map(|event| event.unwrap().json::<u8>().unwrap());
    assert_eq!(numbers.collect::<Vec<_>>().await, [1, 2]);
    let history = mock.history();
    let seen: Vec<_> =
        history.iter().map(|it| (it.at().as_millis(), it.header("last-event-id"))).collect();
    assert_eq!(seen, [(0, None), (500, Some("1")), (1000, Some("1")), (1500, Some("1"))]);
}

#[tokio::test]
async fn reconnection_ends_on_rejection_exhaustion_or_cancelling() {
    for (reply, code, requests) in [
        (MockReply::new(500), "ERR_BAD_RESPONSE", 1),
        (MockReply::new(200).json(&1), "ERR_BAD_RESPONSE", 1),
        (MockReply::refused(), "ECONNREFUSED", 3),
        (events("retry: 99000\n"), "ERR_CANCELED", 1),
    ] {
        let (api, mock) = mocked();
        mock.on_get("/").reply(reply);
        let mut stream = api.get("/").signal(mock.clock().sleep(ms(60_000))).events().reconnect(2);
        assert_fails(stream.next().await, code, "");
        assert_eq!(
            (stream.next().await.unwrap(), mock.history().len(), api.in_flight()),
            (None, requests, 0)
        );
    }
}

#[tokio::test]
async fn an_event_of_many_short_lines_is_held_to_the_limit() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(events("data: 1234\ndata: 1234\ndata: 1234\n\n"));
    assert_fails(
        api.get("/").max_event_size(12).events().next().await,
        "ERR_BAD_RESPONSE",
        "maxEventSize of 12",
    );
}

/// An NDJSON response whose fourth line is not a number, and whose last line has no line break.
fn number_lines() -> MockReply {
    MockReply::new(200).chunks(["\u{FEFF}1\r\n\n2", "0\n\"x\"\n", "3"], ms(100))
}

#[tokio::test]
async fn ndjson_arrives_line_by_line_and_continues_after_a_bad_line() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(number_lines());
    let mut lines = api.get("/").ndjson::<u8>();
    assert_eq!((lines.next().await.unwrap(), mock.clock().elapsed()), (Some(1), ms(100)));
    assert_eq!(lines.next().await.unwrap(), Some(20));
    assert_fails(lines.next().await, "ERR_BAD_RESPONSE", "NDJSON line 4");
    assert_eq!((lines.next().await.unwrap(), lines.next().await.unwrap()), (Some(3), None));
}

#[tokio::test]
async fn a_cut_ndjson_body_ends_with_an_error_instead_of_its_last_line() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(number_lines().cut());
    let cut: Vec<_> =
        api.get("/").ndjson::<u8>().map(|it| it.map_err(|it| it.code())).collect().await;
    assert_eq!(cut, [Ok(1), Ok(20), Err("ERR_BAD_RESPONSE"), Err("ERR_NETWORK")]);
}

#[tokio::test]
async fn a_tag_that_an_interceptor_added_ends_the_wait_to_reconnect() {
    let ended = MockReply::new(200).header("content-type", "text/event-stream");
    for reply in [ended, MockReply::network_error()] {
        let (api, mock) = mocked();
        mock.on_get("/").reply(reply);
        api.interceptors().request().add(|config| Ok(config.tag("page")));
        let mut events = api.get("/").events().reconnect(1);
        let leaving = async {
            mock.clock().sleep(ms(10)).await;
            api.cancel_tag("page", "left");
        };
        assert_fails(tokio::join!(events.next(), leaving).0, "ERR_CANCELED", "left");
        assert_eq!(mock.history().len(), 1);
    }
}

fn event_with_id(id: u32) -> MockReply {
    MockReply::new(200)
        .header("content-type", "text/event-stream")
        .header("x-id", id)
        .body(format!("id: {id}\ndata: {id}\n\n"))
}

#[tokio::test]
async fn a_streamed_response_becomes_events_that_reconnect() {
    let (api, mock) = mocked();
    mock.on_get("/events").reply_sequence([event_with_id(1), event_with_id(2)]);
    let mut stream = api.get("/events").stream().await.unwrap().events().reconnect(1);
    for id in ["1", "2"] {
        assert_eq!(stream.next().await.unwrap().unwrap().data(), id);
        assert_eq!(stream.response().await.unwrap().header("x-id"), Some(id));
    }
    assert_eq!(mock.history()[1].header("last-event-id"), Some("1"));
}

#[tokio::test]
async fn an_event_stream_returns_its_response_before_the_first_event() {
    let (api, mock) = mocked();
    mock.on_get("/events").reply(event_with_id(3));
    let mut stream = api.get("/events").events();
    assert_eq!(stream.response().await.unwrap().header("x-id"), Some("3"));
    assert_eq!(stream.next().await.unwrap().unwrap().data(), "3");
}

#[tokio::test]
async fn a_failed_event_stream_returns_its_error_each_time_its_response_is_requested() {
    let (api, mock) = mocked();
    mock.on_get("/events").reply(500);
    let mut stream = api.get("/events").events();
    for _ in 0..2 {
        assert_fails(stream.response().await, "ERR_BAD_RESPONSE", "500");
    }
}

#[tokio::test]
async fn a_streamed_response_becomes_ndjson() {
    let (api, mock) = mocked();
    mock.on_get("/lines").reply((200, "1\n[2]\n"));
    let mut lines = api.get("/lines").stream().await.unwrap().ndjson::<Value>();
    assert_eq!(lines.next().await.unwrap().unwrap(), 1);
}

#[cfg(feature = "blocking")]
#[test]
fn events_have_a_blocking_form() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(
        MockReply::new(200)
            .header("content-type", "text/event-stream")
            .chunks(["data: 1\n\n", "data: 2\n\n"], ms(5)),
    );
    let mut events = api.get("/").events().blocking();
    assert_eq!(events.response().unwrap().status(), 200);
    assert_eq!(events.map(|event| event.unwrap().json().unwrap()).collect::<Vec<u8>>(), [1, 2]);
}

#[cfg(feature = "blocking")]
#[test]
fn ndjson_has_a_blocking_form() {
    let (api, mock) = mocked();
    mock.on_get("/lines").reply((200, "1\n2\n"));
    assert_eq!(api.get("/lines").ndjson::<u8>().blocking().flatten().collect::<Vec<_>>(), [1, 2]);
}

#[cfg(feature = "blocking")]
#[test]
fn a_streamed_response_has_a_blocking_form() {
    let (api, mock) = mocked();
    mock.on_get("/lines").reply((200, "1\n2\n"));
    assert_eq!(api.get("/lines").stream().blocking().unwrap().buffer().unwrap().text(), "1\n2\n");
}
