use std::io::{BufRead, BufReader, Write};

use axios::json;

use crate::rig::{OK, Rig, assert_fails};

on_adapters!(
    a_junk_line_is_skipped_unless_it_frames_the_body,
    header_names_are_sent_in_title_case_when_configured,
    a_word_in_transfer_encoding_hides_neither_a_length_nor_chunks,
);

async fn a_junk_line_is_skipped_unless_it_frames_the_body(rig: Rig) {
    let head = |line| {
        json!([[format!("HTTP/1.1 200 OK\r\nX-A: 1\r\n{line}\r\nContent-Length: 2\r\n\r\nok")]])
    };
    for junk in [
        "PHP Warning: x",
        "X-B: a\u{1}b",
        "X-B: a\0b",
        "stray",
        ": empty",
        "Naïve: 1",
        "HTTP/1.1 200 OK",
    ] {
        let (api, _stage) = rig.scripted(head(junk));
        let response = api.get("/").await.unwrap();
        assert_eq!(
            (response.text(), response.header("x-a"), response.headers().len()),
            ("ok", Some("1"), 2),
            "{junk:?}"
        );
    }
    for framing in ["Content-Length: 1\u{1}", "Transfer-Encoding: chunked\0", "Content-Length: 1"] {
        let (api, _stage) = rig.scripted(head(framing));
        assert_fails(api.get("/").await, "ERR_NETWORK", "");
    }
}

async fn header_names_are_sent_in_title_case_when_configured(rig: Rig) {
    for (builder, wanted) in [
        (transport!(rig), "x-api-key: k"),
        (transport!(rig, .http1_title_case_headers()), "X-Api-Key: k"),
    ] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = std::thread::spawn(move || {
            let (mut socket, _) = listener.accept().unwrap();
            let lines = BufReader::new(&socket).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            socket.write_all(OK.as_bytes()).unwrap();
            head
        });
        builder.build().unwrap().get(url).header("X-API-KEY", "k").await.unwrap();
        assert!(server.join().unwrap().iter().any(|line| line == wanted));
    }
}

#[cfg(all(feature = "gzip", feature = "cache"))]
#[tokio::test]
async fn a_transfer_coding_is_undone_before_anything_sees_the_body() {
    use crate::rig::mocked_with;
    use axios::mock::MockReply;
    let (api, mock) = mocked_with(|api| api.hop_layer(axios::cache::Cache::in_memory(1 << 20)));
    let reply = MockReply::new(200)
        .header("transfer-encoding", "GZIP, chunked")
        .header("cache-control", "max-age=9");
    mock.on_get("/").once().reply(reply.body(crate::rig::gzip("plain")));
    for _ in 0..2 {
        assert_eq!(api.get("/").decompress(false).await.unwrap().text(), "plain");
    }
}

async fn a_word_in_transfer_encoding_hides_neither_a_length_nor_chunks(rig: Rig) {
    let chunks = "\r\n\r\n4\r\npong\r\n0\r\n\r\n";
    for (coding, rest, wanted) in [
        ("identity", "\r\nContent-Length: 4\r\n\r\npong", Some("pong")),
        ("identity", "\r\nContent-Length: 9\r\n\r\npong", None),
        ("8bit", "\r\nContent-Length: 9\r\n\r\npong", None),
        ("", "\r\nContent-Length: 9\r\n\r\npong", None),
        ("chunked, identity", chunks, Some("pong")),
        ("chunked\r\nTransfer-Encoding: identity", chunks, Some("pong")),
        ("Chunked,", chunks, Some("pong")),
        ("chunked, none", chunks, Some("pong")),
        ("chunked, gzip", chunks, None),
        ("chunked;q=1", chunks, None),
        ("\"chunked\"", chunks, None),
        ("gzip, none", "\r\nContent-Length: 9\r\n\r\npong", None),
    ] {
        let reply = format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: {coding}{rest}");
        let (api, _stage) = rig.scripted(json!([[reply, {"close": true}]]));
        let outcome = api.get("/").await;
        assert_eq!(outcome.as_ref().ok().map(|response| response.text()), wanted, "{coding}");
    }
}
