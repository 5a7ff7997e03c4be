//! The wire log.

use axios::layer::WireLog;
use axios::mock::MockReply;

use crate::rig::{Log, mocked_with, ms};

#[tokio::test]
async fn the_wire_log_shows_why_a_protocol_changes() {
    let heads = Log::new();
    let write = heads.writer();
    let log = WireLog::new(move |head| write(head.to_owned()));
    let (api, mock) = mocked_with(|builder| builder.hop_layer(log));
    let reply = MockReply::new(200).header("alt-svc", "clear").header("upgrade", "h2c");
    mock.on_get("/").reply(reply.header("sec-websocket-protocol", "s3cret"));
    api.get("/").await.unwrap();
    let shown = heads.read().concat();
    assert!(shown.contains("alt-svc: clear") && shown.contains("upgrade: h2c"), "{shown}");
    assert!(!shown.contains("s3cret"), "{shown}");
}

#[tokio::test]
async fn the_wire_log_shows_each_hop_and_no_secret_unless_asked() {
    let (api, mock) = mocked_with(|builder| {
        builder.remove_header("accept").remove_header("user-agent").decompress(false)
    });
    let moved = MockReply::new(302)
        .header("location", "/b?code=s3cret")
        .header("set-cookie", "s=s3cret; Secure");
    mock.on_get("/a").reply(moved.delay(ms(30)));
    mock.on_get("/b").reply(MockReply::refused());
    let call = api.get("/a?k=s3cret").bearer_auth("s3cret").header("cookie", "a=s3cret; s3cret");
    let logged = async |change: fn(WireLog) -> WireLog| {
        let heads = Log::new();
        let write = heads.writer();
        call.clone()
            .hop_layer(change(WireLog::new(move |head| write(head.to_owned()))))
            .await
            .unwrap_err();
        heads
            .read()
            .join("\n")
            .lines()
            .map(|line| line.split_once("] ").unwrap().1.to_owned())
            .collect::<Vec<_>>()
    };
    let mut lines = logged(|log| log).await;
    lines[1..3].sort();
    assert_eq!(
        lines[..7],
        [
            "> GET https://api.test/a?k=***",
            "> authorization: Bearer ***",
            "> cookie: a=***; ***",
            "< 302 Found, HTTP/1.1, after 30 ms",
            "< location: /b?code=***",
            "< set-cookie: s=***; Secure",
            "> GET https://api.test/b?code=***",
        ]
    );
    assert!(lines[9].starts_with("! connect ECONNREFUSED"));
    assert_eq!(logged(WireLog::with_secrets).await.join("").matches("s3cret").count(), 10);
}
