//! An echo server that misbehaves at random.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use axios::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use super::roll;
use crate::rig::ms;

/// An abnormal way for the server to end a connection.
pub enum Ending {
    Reset,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Failure {
    None,
    Reset,
    Cut,
    Stall,
    Pause,
    CloseAfter,
    Break,
}

pub fn failure_of(id: usize) -> Failure {
    match roll(id, "fault", 2000) {
        0..40 => Failure::Reset,
        40..80 => Failure::Cut,
        80..100 => Failure::Stall,
        100..200 => Failure::Pause,
        200..220 => Failure::CloseAfter,
        220 => Failure::Break,
        _ => Failure::None,
    }
}

/// What the server knows of one request.
#[derive(Default)]
pub struct Arrival {
    pub count: AtomicU8,
    /// True if the server dropped this request's HTTP/2 connection because of another request.
    pub was_on_broken_connection: AtomicBool,
}

pub type Arrivals = Arc<Vec<Arrival>>;

fn arrive(path: &str, arrivals: &Arrivals) -> usize {
    let id: usize = path[1..].parse().unwrap();
    arrivals[id].count.fetch_add(1, SeqCst);
    id
}

pub async fn serve_http1(
    peer: impl AsyncRead + AsyncWrite + Unpin,
    arrivals: Arrivals,
) -> Option<Ending> {
    let mut peer = BufReader::new(peer);
    loop {
        let mut head = String::new();
        while peer.read_line(&mut head).await.ok()? > 2 {}
        let length = head.split_once("content-length: ")?.1.split_once('\r')?.0.parse().ok()?;
        let (id, mut body) = (arrive(head.split(' ').nth(1)?, &arrivals), vec![0; length]);
        peer.read_exact(&mut body).await.ok()?;
        let reply = match roll(id, "framing", 2) {
            0 => [format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n").as_bytes(), &body]
                .concat(),
            _ => [
                format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{length:x}\r\n")
                    .as_bytes(),
                &body,
                b"\r\n0\r\n\r\n",
            ]
            .concat(),
        };
        let (first, rest) = reply.split_at(roll(id, "split", reply.len()));
        peer.write_all(first).await.ok()?;
        peer.flush().await.ok()?;
        match failure_of(id) {
            Failure::Reset | Failure::Break => return Some(Ending::Reset),
            Failure::Cut => return None,
            Failure::Stall => return peer.read_u8().await.ok().and(None),
            Failure::Pause => tokio::time::sleep(ms(20)).await,
            _ => {}
        }
        peer.write_all(rest).await.ok()?;
        peer.flush().await.ok()?;
        if failure_of(id) == Failure::CloseAfter {
            let _ = tokio::time::timeout(ms(roll(id, "idle", 3) as u64), peer.fill_buf()).await;
            return None;
        }
    }
}

pub async fn serve_http2(
    peer: impl AsyncRead + AsyncWrite + Unpin,
    arrivals: Arrivals,
) -> Option<Ending> {
    let mut builder = h2::server::Builder::new();
    // Raise h2's rapid-reset limits, which this client's many cancellations would otherwise hit.
    builder
        .max_concurrent_streams(100)
        .max_pending_accept_reset_streams(10_000)
        .max_local_error_reset_streams(None);
    let mut connection = builder.handshake(peer).await.ok()?;
    let mut ids = Vec::new();
    loop {
        let (request, mut respond) = connection.accept().await?.ok()?;
        let id = arrive(request.uri().path(), &arrivals);
        ids.push(id);
        match failure_of(id) {
            Failure::CloseAfter => connection.graceful_shutdown(),
            Failure::Break => {
                ids.iter()
                    .for_each(|&id| arrivals[id].was_on_broken_connection.store(true, SeqCst));
                return None;
            }
            _ => {}
        }
        tokio::spawn(async move {
            let (mut incoming, mut body) = (request.into_body(), Vec::new());
            while let Some(chunk) = incoming.data().await {
                body.extend_from_slice(chunk.as_ref().ok()?);
                incoming.flow_control().release_capacity(chunk.ok()?.len()).ok()?;
            }
            if failure_of(id) == Failure::Reset {
                respond.send_reset(h2::Reason::INTERNAL_ERROR);
                return None;
            }
            let (mut stream, mut rest) =
                (respond.send_response(Default::default(), false).ok()?, Bytes::from(body));
            stream.send_data(rest.split_to(roll(id, "split", rest.len().max(1))), false).ok()?;
            match failure_of(id) {
                Failure::Stall => drop(std::future::poll_fn(|cx| stream.poll_reset(cx)).await),
                Failure::Pause | Failure::Cut => tokio::time::sleep(ms(20)).await,
                _ => {}
            }
            if failure_of(id) == Failure::Cut {
                // A truncated body must be an error even if the reset code is `NO_ERROR`.
                stream.send_reset([h2::Reason::NO_ERROR, h2::Reason::CANCEL][id % 2]);
            }
            stream.send_data(rest, true).ok()
        });
    }
}
