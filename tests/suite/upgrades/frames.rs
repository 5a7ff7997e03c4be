//! WebSocket servers that violate the protocol, flood the client or stop responding.

use axios::ws::Message;
use futures::StreamExt;
use tokio::io::AsyncWriteExt;

use super::{Peer, Server, read};
use crate::rig::{Log, Rig, assert_fails, ms, until};

on_adapters!(but_surf:
    bad_frames_close_the_socket_with_their_code,
    pings_are_answered_for_a_caller_who_neither_reads_nor_sends,
    a_keep_alive_notices_a_silent_peer,
    a_servers_last_words_outlive_a_failed_write,
);

/// Starts a server that sends these bytes along with its 101 response, and logs the client's frames.
fn sending(frames: Vec<u8>) -> (Server, Log<(u8, Vec<u8>)>) {
    let log = Log::new();
    let write = log.writer();
    let server = Server::new(move |peer: Peer| {
        let frames = frames.clone();
        let write = write.clone();
        async move {
            let mut peer = peer.accept_raw(&frames).await;
            while let Some(frame) = peer.frame().await {
                write(frame);
            }
        }
    });
    (server, log)
}

async fn bad_frames_close_the_socket_with_their_code(rig: Rig) {
    let fragment = |opcode: u8| [&[opcode, 100][..], &[b'a'; 100]].concat();
    let endless = [fragment(1), fragment(0).repeat(50)].concat();
    for (frames, code, words) in [
        (b"\x81\x01\xff".to_vec(), 1007_u16, "not UTF-8"),
        (b"\x83\x00".to_vec(), 1002, "a bad frame"),
        (b"\x80\x00".to_vec(), 1002, "a bad frame"),
        (b"\x81\x80\0\0\0\0".to_vec(), 1002, "a bad frame"),
        // A compressed frame, although compression was not negotiated. The client never decompresses it.
        (b"\xc1\x01\0".to_vec(), 1002, "a bad frame"),
        // A frame header that declares an exabyte of payload, with no payload.
        (b"\x82\x7f\x10\0\0\0\0\0\0\0".to_vec(), 1009, "max_message_size of 1000"),
        (endless, 1009, "max_message_size of 1000"),
    ] {
        let (server, log) = sending([b"\x81\x02ok", &frames[..]].concat());
        let request = server.client(rig).get("/").websocket();
        let mut socket = request.max_message_size(1000).await.unwrap();
        assert_eq!(read(&mut socket).await, Message::text("ok"));
        assert_fails(socket.next().await.unwrap(), "ERR_BAD_RESPONSE", words);
        assert!(socket.next().await.is_none());
        until(|| log.read() == [(8, code.to_be_bytes().to_vec())]).await;
    }
}

async fn pings_are_answered_for_a_caller_who_neither_reads_nor_sends(rig: Rig) {
    let (server, log) = sending(b"\x89\x01a\x81\x02hi\x89\x01b".to_vec());
    let mut socket = server.socket(rig).await;
    until(|| log.read() == [(10, b"a".to_vec()), (10, b"b".to_vec())]).await;
    assert_eq!(read(&mut socket).await, Message::text("hi"));
}

/// Unix only: under Wine, filling the socket buffers with pongs takes minutes.
#[cfg(all(unix, feature = "hyper"))]
#[tokio::test]
async fn pings_from_a_server_that_does_not_read_leave_few_pongs_waiting() {
    const PINGS: usize = 200_000;
    let log = Log::new();
    let write = log.writer();
    let server = Server::new(move |peer: Peer| {
        let write = write.clone();
        async move {
            let ping = [&[0x89, 125][..], &[0; 125]].concat();
            let mut peer = peer.accept_raw(&[&ping.repeat(PINGS)[..], b"\x81\x00"].concat()).await;
            peer.io = Box::new(tokio::io::BufReader::new(peer.io));
            let mut pongs = 0;
            while peer.frame().await.is_some_and(|(opcode, _)| opcode == 10) {
                pongs += 1;
            }
            write(pongs);
        }
    });
    let mut socket = server.socket(Rig::Hyper).await;
    read(&mut socket).await;
    futures::SinkExt::send(&mut socket, Message::text("")).await.unwrap();
    until(|| !log.read().is_empty()).await;
    assert!(log.read()[0] < PINGS * 3 / 4, "{:?}", log.read());
}

async fn a_keep_alive_notices_a_silent_peer(rig: Rig) {
    let (silent, _) = sending(Vec::new());
    let request = silent.client(rig).get("/").websocket();
    let mut socket = request.keep_alive(ms(20), ms(20)).await.unwrap();
    assert_fails(socket.next().await.unwrap(), "ECONNABORTED", "a ping in 20ms");
}

async fn a_servers_last_words_outlive_a_failed_write(rig: Rig) {
    let server = Server::new(async |peer: Peer| {
        let frames = [&b"\x89\x00".repeat(2000)[..], b"\x88\x05\x0f\xa0bye"].concat();
        let mut peer = peer.accept_raw(&frames).await;
        let _ = peer.io.shutdown().await;
    });
    assert_eq!(read(&mut server.socket(rig).await).await, Message::close(4000, "bye"));
}

#[cfg(feature = "hyper")]
#[tokio::test(start_paused = true)]
async fn a_paused_clock_does_not_hurry_a_real_server() {
    let server = Server::new(async |peer: Peer| {
        let mut socket = peer.accept("").await;
        tokio::time::sleep(ms(100)).await;
        while socket.next().await.is_some() {}
    });
    server.socket(Rig::Hyper).await.close().await.unwrap();
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn a_pong_counts_though_the_runtime_was_blocked_past_its_time() {
    let (unblock, is_unblocked) = tokio::sync::watch::channel(false);
    let (report, answered_opcode) = std::sync::mpsc::channel();
    let server = Server::new(move |peer: Peer| {
        let report = report.clone();
        let mut is_unblocked = is_unblocked.clone();
        async move {
            let mut peer = peer.accept_raw(b"").await;
            let opcode = peer.frame().await.unwrap().0;
            is_unblocked.wait_for(|it| *it).await.unwrap();
            peer.write(b"\x8a\x00\x81\x02hi").await;
            report.send(opcode).unwrap();
            std::future::pending().await
        }
    });
    let request = server.client(Rig::Hyper).get("/").websocket();
    let mut socket = request.keep_alive(ms(20), ms(2000)).await.unwrap();

    // The runtime is blocked from here on, so a slow server cannot make the ping time out. One poll sends it.
    std::thread::sleep(ms(20));
    assert!(futures::poll!(std::pin::pin!(socket.next())).is_pending());
    unblock.send_replace(true);
    assert_eq!(answered_opcode.recv_timeout(ms(60_000)), Ok(9));
    std::thread::sleep(ms(2300));
    assert_eq!(read(&mut socket).await, Message::text("hi"));
}
