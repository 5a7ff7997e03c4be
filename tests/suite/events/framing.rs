//! Retries, rate limits, cookies, events and codings, against the habits of real servers.

use axios::layer::Retry;
use axios::mock::MockReply;
use axios::{Multipart, Part, json};
use futures::StreamExt;

use crate::rig::*;

#[tokio::test]
async fn retry_after_is_read_as_servers_write_it() {
    let huge = "9".repeat(400);
    // A wait of 100 ms is the backoff, and none means that the call gave up.
    for (value, wait) in [
        ("2.0", Some(2000)),
        ("0.5", Some(500)),
        ("0", Some(0)),
        ("3, 3", Some(3000)),
        ("Tue, 01 Jan 2030 00:00:04 GMT", Some(4000)),
        ("Mon, 01 Jan 2029 00:00:00 GMT", Some(0)),
        ("-5", Some(100)),
        ("inf", Some(100)),
        ("1.2.3", Some(100)),
        ("Fri, 01 Jan 99999 00:00:00 GMT", Some(100)),
        (&huge, None),
    ] {
        let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
        mock.on_get("/")
            .reply_sequence([MockReply::new(429).header("retry-after", value), 200.into()]);
        let _ = api.get("/").await;
        let waited = mock.history().get(1).map(|it| it.at().as_millis() / 100 * 100);
        assert_eq!(waited, wait, "{value}");
    }
}

#[tokio::test]
async fn webdavs_reads_are_retried_and_its_writes_are_not() {
    for (method, requests) in
        [("PROPFIND", 2), ("REPORT", 2), ("SEARCH", 2), ("LOCK", 1), ("MOVE", 1)]
    {
        let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
        mock.on_any("/").reply(503);
        api.get("/").method(method).await.unwrap_err();
        assert_eq!(mock.history().len(), requests, "{method}");
    }
}

#[tokio::test]
async fn only_the_apis_own_429_pauses_it() {
    for (url, pause) in [("https://cdn.test/busy", 0), ("/moved", 0), ("/busy", 60_000)] {
        let (api, mock) = mocked_with(|api| api.rate_limit(10, ms(1000)));
        mock.on_get("*").reply(MockReply::new(429).header("retry-after", 60));
        mock.on_get("/moved")
            .reply(MockReply::new(302).header("location", "https://cdn.test/busy"));
        for url in [url, "/next"] {
            api.get(url).await.unwrap_err();
        }
        assert_eq!(mock.clock().elapsed(), ms(pause), "{url}");
    }
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_cookie_that_a_redirect_sets_beats_the_callers_own() {
    let (api, mock) = mocked_with(|api| api.cookies(true));
    let renewing = MockReply::new(302).header("location", "/").header("set-cookie", "s=new");
    mock.on_get("/").reply_sequence([renewing, 200.into()]);
    for _ in 0..2 {
        api.get("/").header("cookie", "s=old; t=1").await.unwrap();
    }
    assert_eq!(sent_header(&mock, "cookie"), ["s=old; t=1", "t=1; s=new", "s=old; t=1"]);
}

#[tokio::test]
async fn a_files_type_goes_by_its_name() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    for (name, kind) in [
        ("a.DOCX", "application/vnd.openxmlformats-officedocument.wordprocessingml.document"),
        ("a.csv", "text/csv"),
        ("a.tar.gz", "application/gzip"),
        ("a.mp3", "audio/mpeg"),
        ("a.wav", "audio/wav"),
        ("a.xml", "application/xml"),
        ("a.zip", "application/zip"),
        ("csv", "application/octet-stream"),
    ] {
        let form = Multipart::new().part("file", Part::new(vec![1]).file_name(name));
        api.post("/").body(form).await.unwrap();
        assert!(mock.history().pop().unwrap().text().contains(&format!(": {kind}\r\n")), "{name}");
    }
}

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

#[cfg(all(feature = "gzip", feature = "cache"))]
#[tokio::test]
async fn a_transfer_coding_is_undone_before_anything_sees_the_body() {
    let (api, mock) = mocked_with(|api| api.hop_layer(axios::cache::Cache::in_memory(1 << 20)));
    let reply = MockReply::new(200)
        .header("transfer-encoding", "GZIP, chunked")
        .header("cache-control", "max-age=9");
    mock.on_get("/").once().reply(reply.body(gzip("plain")));
    for _ in 0..2 {
        assert_eq!(api.get("/").decompress(false).await.unwrap().text(), "plain");
    }
}

#[cfg(all(feature = "hyper", feature = "tls"))]
#[tokio::test]
async fn a_proxy_is_told_the_user_agent_and_its_refusal_is_not_repeated() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let proxy = format!("http://u:p@{}", listener.local_addr().unwrap());
    let heads = Log::new();
    let note = heads.writer();
    tokio::spawn(async move {
        for status in [502, 407, 407] {
            let (mut socket, _) = listener.accept().await.unwrap();
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(socket.read_u8().await.unwrap());
            }
            note(String::from_utf8(head).unwrap());
            socket.write_all(format!("HTTP/1.1 {status} No\r\n\r\n").as_bytes()).await.unwrap();
        }
    });
    let api = transport!(crate::rig::Rig::Hyper).build().unwrap();
    let call = api.get("https://localhost:1/").proxy(proxy).user_agent("reports/2");
    let error = assert_fails(call.retry(Retry::new(5).delay(ms(1))).await, "ERR_NETWORK", "407");
    assert!(!error.is_transient() && heads.read().len() == 2);
    assert!(heads.read()[0].contains("\r\nUser-Agent: reports/2\r\n"));
}
