//! HTTP/3 request and response bodies, and servers that write raw frames.

use axios::http::{HeaderMap, Response};
use axios::{Body, Bytes};
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt, stream};
use h3::error::Code;

use crate::rig::{Log, assert_fails, until};
use crate::servers::quic::{Options, Quic, Stream, read_chunk, respond};

/// An HTTP/3 HEADERS frame with `:status: 200`.
pub const HEAD: &[u8] = b"\x01\x03\0\0\xd9";
/// An HTTP/3 HEADERS frame with `:status: 200` and `content-length: 3`.
const HEAD_OF_THREE: &[u8] = b"\x01\x06\0\0\xd9\x54\x013";

async fn echo(_: axios::http::Request<()>, mut stream: Stream) -> Option<()> {
    stream.send_response(Response::new(())).await.ok()?;
    while let Some(chunk) = read_chunk(&mut stream).await.ok()? {
        stream.send_data(chunk).await.ok()?;
    }
    stream
        .send_trailers(HeaderMap::from_iter([("x-sum".parse().unwrap(), 7.into())]))
        .await
        .ok()?;
    stream.finish().await.ok()
}

#[tokio::test]
async fn a_body_comes_back_while_it_is_sent_and_trailers_follow() {
    let quic = Quic::new(Options::default(), echo);
    let api = quic.client();
    let (mut feed, chunks) = mpsc::channel::<axios::Result<Bytes>>(0);
    let mut response = api.post("/").body(Body::stream(chunks)).stream().await.unwrap();
    for word in ["a", "b"] {
        feed.send(Ok(word.into())).await.unwrap();
        assert_eq!(response.chunk().await.unwrap().unwrap(), word);
    }
    drop(feed);
    assert_eq!(response.chunk().await.unwrap(), None);
    assert_eq!(response.trailers().unwrap()["x-sum"], "7");

    let large: Vec<u8> = (0..12 << 20).map(|at: u32| (at % 251) as u8).collect();
    assert!(api.put("/").body(large.clone()).await.unwrap().bytes()[..] == large);
}

#[tokio::test]
async fn an_upload_with_an_early_response_is_whole_or_an_error() {
    for (stop, status, is_ok) in [
        (None, 200, true),
        (Some(Code::H3_NO_ERROR), 200, true),
        (Some(Code::H3_INTERNAL_ERROR), 200, false),
        (Some(Code::H3_INTERNAL_ERROR), 413, true),
    ] {
        let log = Log::new();
        let write = log.writer();
        let quic = Quic::new(Options::default(), move |_, mut stream: Stream| {
            let write = write.clone();
            async move {
                respond(&mut stream, status, "early").await;
                let mut size = 0;
                match stop {
                    Some(code) => stream.stop_sending(code),
                    None => {
                        while let Some(chunk) = read_chunk(&mut stream).await.unwrap() {
                            size += chunk.len();
                        }
                    }
                }
                write(size);
            }
        });
        // The body exceeds the server's flow-control window, so the response arrives before the upload ends.
        let chunks = stream::iter(0..4).map(|_| std::io::Result::Ok(vec![0; 1 << 20]));
        let outcome =
            quic.client().post("/").body(Body::stream(chunks)).validate_status(|_| true).await;
        if is_ok {
            assert_eq!(outcome.unwrap().text(), "early");
        } else {
            assert_fails(outcome, "ERR_NETWORK", "the whole body");
        }
        until(|| log.read() == [if stop.is_none() { 4 << 20 } else { 0 }]).await;
    }
}

/// Starts a server that responds to every request with these raw bytes.
fn writing(bytes: Vec<u8>) -> Quic {
    Quic::raw(Options::default(), move |connection| {
        let bytes = bytes.clone();
        async move {
            while let Ok((mut send, _receive)) = connection.accept_bi().await {
                let _ = send.write_all(&bytes).await;
            }
        }
    })
}

#[tokio::test]
async fn empty_frames_unknown_ones_and_a_body_after_head_are_passed_over() {
    let frames: [&[u8]; 6] =
        [b"\x21\x02zz", HEAD_OF_THREE, b"\0\0\0\x01a", b"\x40\x40\0\0\0", b"\0\x02bc", b"\x21\0"];
    let quic = writing(frames.concat());
    assert_eq!(quic.client().get("/").await.unwrap().text(), "abc");
    assert_eq!(quic.client().head("/").await.unwrap().text(), "");
}

#[tokio::test]
async fn a_response_that_is_cut_or_malformed_is_an_error() {
    for (head, rest, words) in [
        (HEAD, &b"\0\x05"[..], "inside a frame"),
        (HEAD, b"\0\x05ab", "inside a frame"),
        (HEAD, b"\0", "inside a frame"),
        (HEAD_OF_THREE, b"\0\x02ab", "less than its Content-Length"),
        (HEAD_OF_THREE, b"\0\x04abcd", "more than its Content-Length"),
        (HEAD, b"\x04\0", "no place in a body"),
        (HEAD, b"\x01\x02\0\0\0\x01a", "after the trailers"),
        (HEAD, b"\x01\x01\xff", "malformed head"),
        (b"", b"", "no head"),
        (b"", b"\0\x01a", "no head"),
        (b"", b"\x01\0", "malformed head"),
        (b"", b"\x01\x02\0\0", "malformed head"),
        // A frame header that declares a 1 GiB HEADERS frame, with no payload.
        (b"", b"\x01\xbf\xff\xff\xff", "max_head_size"),
    ] {
        let quic = writing([head, rest].concat());
        assert_fails(quic.client().post("/").await, "ERR_NETWORK", words);
    }
}

#[tokio::test]
async fn heads_are_held_to_the_transports_limits() {
    // Each `0xc2` byte is the QPACK encoding of `age: 0`.
    let head = |count: u16| {
        [&[1, 0x80, 0][..], &(count + 3).to_be_bytes(), b"\0\0\xd9", &vec![0xc2; count.into()]]
            .concat()
    };
    let hints = b"\x01\x03\0\0\xd8".repeat(20_000);
    for (bytes, words) in [
        (head(1001), "max_headers of 1000"),
        (head(7000), "max_headers of 1000"),
        (head(40_000), "max_headers of 1000"),
        (hints, "max_head_size"),
    ] {
        let quic = writing(bytes);
        assert_fails(quic.client().post("/").await, "ERR_NETWORK", words);
    }
    let quic = writing(head(1000));
    assert_eq!(quic.client().get("/").await.unwrap().headers().len(), 1000);
}
