//! `reconnect` and `resume`, and the request headers of an event stream.

use axios::json;
use axios::mock::MockReply;

use super::endings::data;
use crate::rig::*;

fn events(body: &'static str) -> MockReply {
    MockReply::new(200).header("content-type", "text/event-stream").body(body)
}

fn first() -> MockReply {
    events("id: 1\ndata: a\n\n").cut()
}

#[tokio::test]
async fn resume_continues_after_a_break_and_fails_when_its_tries_run_out() {
    let rest = || events("id: 2\ndata: b\n\n");
    for (replies, expected, requests) in [
        (vec![rest()], &["b"][..], 1),
        (vec![first(), 502.into(), rest()], &["a", "b"], 3),
        (vec![504.into(), first(), 503.into(), rest()], &["a", "b"], 4),
        (vec![first(), 502.into()], &["a", "ERR_BAD_RESPONSE"], 3),
        (vec![first(), 500.into()], &["a", "ERR_BAD_RESPONSE"], 2),
        (vec![first(), 404.into()], &["a", "ERR_BAD_REQUEST"], 2),
        (vec![first(), events(": open\n\n").cut()], &["a", "ERR_NETWORK"], 3),
        // The server ignores `Last-Event-ID`, and repeats the same event.
        (vec![first()], &["a", "a", "a", "ERR_NETWORK"], 3),
        (vec![events(":\nid: 1\ndata: a\n\n:\n").cut()], &["a", "a", "a", "ERR_NETWORK"], 3),
        // Without an event id, reconnecting would restart the stream, so the client does not reconnect.
        (vec![events("data: a\n\n").cut()], &["a", "ERR_NETWORK"], 1),
        // An event id with no data still counts as progress.
        (
            vec![
                events("id: 7\n\n").cut(),
                events("id: 8\n\n").cut(),
                events("id: 9\n\n").cut(),
                rest(),
            ],
            &["b"],
            4,
        ),
    ] {
        let (api, mock) = mocked();
        mock.on_post("/").reply_sequence(replies);
        assert_eq!(data(api.post("/").events().resume(2)).await, expected);
        assert_eq!(mock.history().len(), requests, "{expected:?}");
    }
}

on_adapters!(resume_takes_a_close_in_the_middle_of_a_line_for_a_break);

async fn resume_takes_a_close_in_the_middle_of_a_line_for_a_break(rig: Rig) {
    let reply = |body| json!([format!("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n{body}"), {"close": true}]);
    let (api, _stage) =
        rig.scripted(json!([reply("retry: 1\nid: 1\ndata: a\n\ndata: b"), reply("data: bc\n\n")]));
    assert_eq!(data(api.post("/").events().resume(1)).await, ["a", "bc"]);
}

#[tokio::test]
async fn a_post_can_be_resumed_with_a_get() {
    let (api, mock) = mocked();
    mock.on_post("/mcp").reply(first());
    mock.on_get("/mcp").reply(events("data: b\n\n"));
    let call = api.post("/mcp").json(&json!({"id": 1})).events().resume(1);
    let call = call.before_reconnect(move |_, id| api.get("/mcp").param("after", id));
    assert_eq!(data(call).await, ["a", "b"]);
    assert_eq!(mock.history()[1].request().url(), "https://api.test/mcp?after=1");
    assert_eq!(sent_header(&mock, "last-event-id"), ["-", "1"]);
    assert_eq!(sent_header(&mock, "accept"), ["text/event-stream"; 2]);
}

#[tokio::test]
async fn a_feed_outlasts_a_gateways_errors_and_heeds_retry_after() {
    let (api, mock) = mocked();
    let busy = MockReply::new(503).header("retry-after", 20);
    mock.on_get("/").reply_sequence([first(), 502.into(), busy, events("data: b\n\n"), 204.into()]);
    assert_eq!(data(api.get("/").events().reconnect(3)).await, ["a", "b"]);
    let seconds: Vec<_> = mock.history().iter().map(|request| request.at().as_secs()).collect();
    assert_eq!(seconds, [0, 3, 6, 26, 29]);
}

#[tokio::test]
async fn keep_alives_show_a_healthy_connection_and_a_greeting_does_not() {
    for (quiet, expected) in [
        (events("").chunks([": alive\n\n"], ms(15_000)), &["news"][..]),
        (events(":\n:\n"), &["news"]),
        (events(": hello\n\n"), &[]),
    ] {
        let (api, mock) = mocked();
        mock.on_get("/").reply_sequence(
            vec![quiet; 8].into_iter().chain([events("data: news\n\n"), 204.into()]),
        );
        assert_eq!(data(api.get("/").events().reconnect(2)).await, expected);
    }
}

#[tokio::test]
async fn a_clients_headers_are_kept_where_they_fit_an_event_stream() {
    let both = "application/json, text/event-stream";
    for (name, given, sent) in [
        ("accept", Some(both), both),
        ("accept", Some("application/json"), "text/event-stream"),
        ("accept-encoding", Some("gzip"), "gzip"),
        ("accept-encoding", None, "identity"),
    ] {
        let (api, mock) =
            mocked_with(|api| given.into_iter().fold(api, |api, value| api.header(name, value)));
        mock.on_get("/").reply(events(""));
        data(api.get("/").events()).await;
        assert_eq!(sent_header(&mock, name), [sent]);
    }
}

#[tokio::test]
async fn events_without_ids_do_not_renew_the_tries_of_resume() {
    let (api, mock) = mocked();
    mock.on_any("/").reply(events("data: a\n\n").cut());
    let edited = api.post("/").events().resume(2).before_reconnect(|request, _| request);
    for stream in [api.get("/").events().resume(2), edited] {
        assert_eq!(data(stream).await, ["a", "a", "a", "ERR_NETWORK"]);
    }
}

#[tokio::test]
async fn a_post_that_never_arrived_is_not_replaced() {
    let (api, mock) = mocked();
    mock.on_post("/").reply_sequence([MockReply::refused(), events("data: result\n\n")]);
    let call = api.post("/").events().resume(3).before_reconnect(move |_, _| api.get("/"));
    assert_eq!(data(call).await, ["result"]);
}

#[tokio::test]
async fn a_replaced_request_keeps_the_calls_timeouts_token_and_tags() {
    for (bound, code) in [
        ("total", "ECONNABORTED"),
        ("stall", "ECONNABORTED"),
        ("token", "ERR_CANCELED"),
        ("tag", "ERR_CANCELED"),
    ] {
        let (api, mock) = mocked();
        mock.on_post("/").reply(first());
        mock.on_get("/").reply(events("").chunks(["data: late\n\n"], ms(60_000)));
        let source = axios::CancelToken::source();
        let call = match bound {
            "total" => api.post("/").total_timeout(ms(10_000)),
            "stall" => api.post("/").stall_timeout(ms(10_000)),
            "token" => api.post("/").cancel_token(&source.token()),
            _ => api.post("/").tag("tool"),
        };
        let again = api.clone();
        let reading = data(call.events().resume(1).before_reconnect(move |_, _| again.get("/")));
        let cancelling = async {
            mock.clock().sleep(ms(20_000)).await;
            source.cancel("");
            api.cancel_tag("tool", "");
        };
        assert_eq!(futures::join!(reading, cancelling).0, ["a", code], "{bound}");
    }
}

#[tokio::test]
async fn an_interceptors_total_timeout_holds_for_a_reconnection() {
    for limit in [0, 3_600_000] {
        let (api, mock) = mocked_with(|api| api.total_timeout(ms(2000)));
        api.interceptors().request().add(move |config| Ok(config.total_timeout(ms(limit))));
        mock.on_get("/").reply_sequence([first(), events("data: b\n\n")]);
        assert_eq!(data(api.get("/").events().resume(1)).await, ["a", "b"]);
    }
}

#[tokio::test]
async fn a_stream_that_was_handed_over_may_resume_during_a_shutdown() {
    let (api, mock) = mocked();
    mock.on_get("/").reply_sequence([first(), events("data: b\n\n")]);
    let stream = api.get("/").stream().await.unwrap().events().resume(1);
    assert_eq!(futures::join!(api.shutdown(ms(60_000)), data(stream)).1, ["a", "b"]);
}
