use axios::Multipart;
use axios::layer::Retry;

use super::*;
use crate::rig::*;

#[cfg(all(feature = "hyper", feature = "gzip"))]
async fn session(api: &Client) -> Vec<String> {
    let form = Multipart::new()
        .text("a", "é")
        .part("f", axios::Part::new(vec![0xFF, 0]).file_name("f.bin"));
    let mut results = Vec::new();
    for call in [
        api.get("/moved"),
        api.post_form("/form", form),
        api.put("/up").body(axios::Body::reader(&b"abc"[..])),
        api.head("/size"),
        api.get("/cut"),
        api.get("http://127.0.0.1:1"),
    ] {
        results.push(match call.await {
            Ok(ok) => format!(
                "{} {} {} {:?} {:?}",
                ok.url().path(),
                ok.status_text(),
                ok.text(),
                ok.bytes(),
                ok.header("content-length")
            ),
            Err(error) => {
                format!("{} {error} {:?} {}", error.code(), error.stage(), error.is_connect())
            }
        });
    }
    let mut events = api.get("/events").events();
    for _ in 0..2 {
        results.push(events.next().await.unwrap().unwrap().data().to_owned());
    }
    results
}

#[cfg(all(feature = "hyper", feature = "gzip"))]
#[tokio::test]
async fn a_real_servers_responses_are_the_same_once_it_has_stopped() {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    std::io::Write::write_all(&mut packer, b"unpacked text").unwrap();
    let packed = packer.finish().unwrap();
    let mut stage = crate::servers::stage::Stage::new();
    stage.play(serde_json::from_value(json!([
        ["HTTP/1.1 302 Found\r\nLocation: /packed\r\nContent-Length: 5\r\n\r\nmoved"],
        [format!("HTTP/1.1 200 Fine\r\nContent-Encoding: gzip\r\nContent-Length: {}\r\n\r\n", packed.len()), {"base64": BASE64_STANDARD.encode(packed)}],
        ["HTTP/1.1 201 Made\r\nContent-Type: text/plain; charset=latin1\r\nContent-Length: 2\r\n\r\né"],
        ["HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\n", {"base64": "/w=="}, "\r\n0\r\n\r\n"],
        ["HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n"],
        [HALF, {"close": true}],
        ["HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: a\n\n", {"sleepMs": 30}, "data: b\n\n"],
    ])).unwrap());
    let (folder, url) = (tempfile::tempdir().unwrap(), stage.url());
    let path = folder.path().join("calls.har");
    let run = async || {
        let cassette =
            Cassette::replay_or_record(&path, axios::adapter::HyperAdapter::new()).unwrap();
        let results =
            session(&client(&cassette).create().base_url(&url).no_proxy().build().unwrap()).await;
        cassette.verify().unwrap();
        (results, cassette.history().len())
    };
    let live = run().await;
    assert_eq!(stage.seen()[3]["body"], "abc");
    drop(stage);
    assert!(std::fs::read_to_string(&path).unwrap().contains("unpacked text"));
    assert_eq!((run().await, names_in(folder.path()).len()), (live, 1));
}

#[tokio::test]
async fn a_timeout_replays_on_the_virtual_clock() {
    let call = |api: Client| api.get("/x").retry(Retry::new(1).attempt_timeout(ms(30_000)));
    let file =
        record([MockReply::hang(), (200, "late").into()], async |api| drop(call(api).await)).await;
    let cassette = Cassette::from_bytes(file).unwrap();
    assert_eq!(call(client(&cassette)).await.unwrap().text(), "late");
    assert!(cassette.history()[1].at() >= ms(30_000));
}

#[tokio::test]
async fn an_abandoned_stream_ends_where_the_recording_does() {
    let reply = MockReply::new(200).chunks(["a", "b"], ms(10));
    let file =
        record([reply], async |api| drop(api.get("/x").stream().await.unwrap().chunk().await))
            .await;
    let mut replayed =
        client(&Cassette::from_bytes(file).unwrap()).get("/x").stream().await.unwrap();
    assert_eq!(replayed.chunk().await.unwrap().unwrap(), "a");
    assert_fails(replayed.buffer().await, "ERR_NOT_SUPPORT", "read no further");
}

/// Returns a recording of two concurrent calls, in which the later call ends first.
async fn sample() -> String {
    let replies = [MockReply::new(200).json(&json!({"id": 1})).delay(ms(50)), MockReply::refused()];
    record(replies, async |api| {
        let upload = api.post_form("/a", Multipart::new().text("k", "v")).user_agent("test");
        drop(futures::join!(
            upload.decompress(false).send(),
            api.get("/b?token=hush").user_agent("test").decompress(false).send()
        ));
    })
    .await
}

#[tokio::test]
async fn the_same_calls_make_the_same_file_in_the_order_that_they_began() {
    let file = sample().await;
    assert!(
        file == sample().await
            && file.find("api.test/a").unwrap() < file.find("api.test/b").unwrap()
    );
}

#[tokio::test]
async fn the_first_form_of_a_recording_still_replays() {
    let cassette = Cassette::from_bytes(include_bytes!("../../data/cassette-v1.har")).unwrap();
    let api = client(&cassette);
    assert_eq!(api.post_form("/a", Multipart::new().text("k", "v")).await.unwrap().data()["id"], 1);
    assert_eq!(
        assert_fails(api.get("/b?token=any").await, "ECONNREFUSED", "").stage(),
        axios::Stage::NotSent
    );
    cassette.verify().unwrap();
}

#[tokio::test]
async fn a_recording_that_cannot_be_written_fails_its_call() {
    let mock = MockAdapter::new();
    let folder = tempfile::tempdir().unwrap();
    mock.on_get("*").reply((200, "a"));
    let cassette = Cassette::record(folder.path().join("gone/calls.har"), mock).unwrap();
    std::fs::remove_dir(folder.path().join("gone")).unwrap();
    assert_fails(client(&cassette).get("/x").await, "ERR_IO", "calls.har");
    assert_fails(cassette.verify(), "ERR_IO", "cannot write");
}

#[test]
fn replaying_a_missing_file_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    assert_fails(Cassette::replay(folder.path().join("none.har")), "ERR_IO", "none.har");
}
