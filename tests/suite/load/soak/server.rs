//! An echo server that misbehaves at random.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use axios::Bytes;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use super::roll;
use crate::rig::ms;

/// How a connection is to end, where that is not by a plain close.
pub enum Ending {
    Reset,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    None,
    Reset,
    Cut,
    Stall,
    Pause,
    CloseAfter,
    Break,
}

pub fn fault_of(id: usize) -> Fault {
    match roll(id, "fault", 2000) {
        0..40 => Fault::Reset,
        40..80 => Fault::Cut,
        80..100 => Fault::Stall,
        100..200 => Fault::Pause,
        200..220 => Fault::CloseAfter,
        220 => Fault::Break,
        _ => Fault::None,
    }
}

/// What the server knows of one request.
#[derive(Default)]
pub struct Arrival {
    pub count: AtomicU8,
    /// Whether the server dropped its HTTP/2 connection over another request.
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
        match fault_of(id) {
            Fault::Reset | Fault::Break => return Some(Ending::Reset),
            Fault::Cut => return None,
            Fault::Stall => return peer.read_u8().await.ok().and(None),
            Fault::Pause => tokio::time::sleep(ms(20)).await,
            _ => {}
        }
        peer.write_all(rest).await.ok()?;
        peer.flush().await.ok()?;
        if fault_of(id) == Fault::CloseAfter {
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
    // h2 guards a server against clients that cancel as much as this one does.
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
        match fault_of(id) {
            Fault::CloseAfter => connection.graceful_shutdown(),
            Fault::Break => {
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
            if fault_of(id) == Fault::Reset {
                respond.send_reset(h2::Reason::INTERNAL_ERROR);
                return None;
            }
            let (mut stream, mut rest) =
                (respond.send_response(Default::default(), false).ok()?, Bytes::from(body));
            stream.send_data(rest.split_to(roll(id, "split", rest.len().max(1))), false).ok()?;
            match fault_of(id) {
                Fault::Stall => drop(std::future::poll_fn(|cx| stream.poll_reset(cx)).await),
                Fault::Pause | Fault::Cut => tokio::time::sleep(ms(20)).await,
                _ => {}
            }
            if fault_of(id) == Fault::Cut {
                // Even "no error" must not make a cut body look whole.
                stream.send_reset([h2::Reason::NO_ERROR, h2::Reason::CANCEL][id % 2]);
            }
            stream.send_data(rest, true).ok()
        });
    }
}
