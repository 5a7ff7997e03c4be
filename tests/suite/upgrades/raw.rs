//! An upgrade to a plain stream of bytes.

use futures::{AsyncReadExt, AsyncWriteExt};

use super::{Peer, Server};
use crate::rig::{Log, Rig, assert_fails, until};

on_adapters!(but_surf:
    bytes_with_the_101_are_kept_however_many,
    a_body_is_sent_first_and_closing_the_writer_keeps_the_reader_open,
    cancelling_closes_it_unread,
    another_protocol_than_was_asked_for_is_an_error,
);

const SWITCH: &str = "HTTP/1.1 101 UPGRADED\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n";

/// Reads a two-byte request body, switches protocols, reads until EOF, and echoes everything in upper case.
async fn shout(mut peer: Peer) {
    use tokio::io::AsyncReadExt;
    let mut heard = vec![0; 2];
    peer.io.read_exact(&mut heard).await.unwrap();
    peer.write(SWITCH).await;
    peer.io.read_to_end(&mut heard).await.unwrap();
    peer.write(heard.to_ascii_uppercase()).await;
}

async fn bytes_with_the_101_are_kept_however_many(rig: Rig) {
    for (before, size) in
        [("", 0), ("", 7), ("", 300_000), ("HTTP/1.1 103 Early Hints\r\n\r\n", 20_000)]
    {
        let early: String = (0..size).map(|at| char::from(b'a' + (at % 23) as u8)).collect();
        let reply = format!("{before}{SWITCH}{early}");
        let server = Server::new(move |mut peer: Peer| {
            let reply = reply.clone();
            async move { peer.write(reply).await }
        });
        let mut pipe = server.client(rig).post("/").upgrade("tcp").await.unwrap();
        let mut text = String::new();
        pipe.read_to_string(&mut text).await.unwrap();
        assert!(text == early && pipe.response().status_text() == "UPGRADED", "{size}");
    }
}

async fn a_body_is_sent_first_and_closing_the_writer_keeps_the_reader_open(rig: Rig) {
    let server = Server::new(shout);
    let pipe = server.client(rig).post("/").body("go").upgrade("tcp").await.unwrap();
    let (mut reader, mut writer) = pipe.split();
    writer.write_all(b" on").await.unwrap();
    writer.close().await.unwrap();
    let mut text = String::new();
    reader.read_to_string(&mut text).await.unwrap();
    assert_eq!(text, "GO ON");
}

async fn cancelling_closes_it_unread(rig: Rig) {
    let log = Log::new();
    let write = log.writer();
    let server = Server::new(move |mut peer: Peer| {
        let write = write.clone();
        async move {
            peer.write(SWITCH).await;
            write(peer.frame().await);
        }
    });
    let api = server.client(rig);
    let mut pipe = api.get("/").upgrade("tcp").await.unwrap();
    api.cancel_all("left");
    until(|| log.read() == [None]).await;
    assert_fails(pipe.read(&mut [0]).await.map_err(axios::Error::from), "ERR_CANCELED", "left");
    assert_fails(pipe.write(&[0]).await.map_err(axios::Error::from), "ERR_CANCELED", "left");
}

async fn another_protocol_than_was_asked_for_is_an_error(rig: Rig) {
    let server = Server::new(async |mut peer: Peer| peer.write(SWITCH).await);
    let api = server.client(rig);
    assert_fails(api.get("/").upgrade("SPDY/3.1").await, "ERR_BAD_RESPONSE", "not asked for");
    for name in ["", "tcp\r\nX: y"] {
        assert_fails(api.get("/").upgrade(name).await, "ERR_BAD_OPTION_VALUE", "upgrade");
    }
}

#[cfg(feature = "blocking")]
#[test]
fn a_blocking_upgrade_is_read_and_written_by_two_threads() {
    let server = Server::new(shout);
    let pipe = server.client(Rig::Blocking).post("/").body("go").upgrade("tcp").blocking().unwrap();
    std::thread::scope(|threads| {
        let reader = threads.spawn(|| std::io::read_to_string(&pipe).unwrap());
        std::io::Write::write_all(&mut &pipe, b" on").unwrap();
        pipe.close().unwrap();
        assert_eq!(reader.join().unwrap(), "GO ON");
    });
}

#[cfg(all(feature = "hyper", feature = "tokio-io"))]
#[tokio::test]
async fn it_is_tokios_reader_and_writer_too() {
    let server = Server::new(shout);
    let pipe = server.client(Rig::Hyper).post("/").body("go").upgrade("tcp").await.unwrap();
    let (mut reader, mut writer) = tokio::io::split(pipe);
    tokio::io::copy(&mut &b" on"[..], &mut writer).await.unwrap();
    tokio::io::AsyncWriteExt::shutdown(&mut writer).await.unwrap();
    let mut heard = Vec::new();
    tokio::io::copy(&mut reader, &mut heard).await.unwrap();
    assert_eq!(heard, b"GO ON");
}
