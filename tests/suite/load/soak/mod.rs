//! Many calls at once against a server that misbehaves at random, from a client that gives up at
//! random. `SOAK_REQUESTS` and `SOAK_SEED` set the size and the seed.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use axios::{Bytes, CancelToken, Client};
use futures::future::{Either, select};
use futures::{StreamExt, stream};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::{descriptors, isolated};
use crate::allocations::weigh;
use crate::rig::{Rig, ms, until};
use crate::servers::api::Background;

fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |value| value.parse().unwrap())
}

/// Each request's fate is a function of the seed and its number, on both sides.
fn roll(id: usize, purpose: &str, sides: usize) -> usize {
    let mut hasher = DefaultHasher::new();
    (setting("SOAK_SEED", 1), id, purpose).hash(&mut hasher);
    hasher.finish() as usize % sides
}

fn body_of(id: usize) -> String {
    format!("{id};")
        .repeat(1 + if roll(id, "large", 50) == 0 { 8000 } else { roll(id, "size", 100) })
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    Reset,
    Cut,
    Stall,
    Pause,
    CloseAfter,
    Break,
}

fn fault_of(id: usize) -> Fault {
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

type Arrivals = Arc<Vec<AtomicU8>>;

fn arrive(path: &str, arrivals: &Arrivals) -> usize {
    let id: usize = path[1..].parse().unwrap();
    arrivals[id].fetch_add(1, SeqCst);
    id
}

async fn serve_http1(peer: TcpStream, arrivals: Arrivals) -> Option<()> {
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
        match fault_of(id) {
            Fault::Reset | Fault::Break => return peer.get_ref().set_zero_linger().ok(),
            Fault::Cut => return None,
            Fault::Stall => return peer.read_u8().await.ok().map(drop),
            Fault::Pause => tokio::time::sleep(ms(20)).await,
            _ => {}
        }
        peer.write_all(rest).await.ok()?;
        if fault_of(id) == Fault::CloseAfter {
            let _ = tokio::time::timeout(ms(roll(id, "idle", 3) as u64), peer.fill_buf()).await;
            return None;
        }
    }
}

async fn serve_http2(peer: TcpStream, arrivals: Arrivals) -> Option<()> {
    let mut builder = h2::server::Builder::new();
    // h2 guards a server against clients that cancel as much as this one does.
    builder
        .max_concurrent_streams(100)
        .max_pending_accept_reset_streams(10_000)
        .max_local_error_reset_streams(None);
    let mut connection = builder.handshake(peer).await.ok()?;
    loop {
        let (request, mut respond) = connection.accept().await?.ok()?;
        let id = arrive(request.uri().path(), &arrivals);
        match fault_of(id) {
            Fault::CloseAfter => connection.graceful_shutdown(),
            Fault::Break => return None,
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

fn is_post(id: usize) -> bool {
    roll(id, "method", 4) > 0
}

/// Makes one call, checks that its outcome is one that it may have, and names the outcome.
async fn call(api: &Client, id: usize) -> &'static str {
    let (body, source, fault) = (body_of(id), CancelToken::source(), fault_of(id));
    let (quits, patience) = (roll(id, "client", 30), ms(1 + roll(id, "patience", 40) as u64));
    let timeout =
        if quits == 0 { patience } else { ms(if fault == Fault::Stall { 100 } else { 0 }) };
    let request = api.put(format!("/{id}")).method(if is_post(id) { "POST" } else { "PUT" });
    let mut request =
        request.body(body.clone()).timeout(timeout).cancel_token(&source.token()).into_future();
    let result = match quits {
        1 | 2 => match select(&mut request, smol::Timer::after(patience)).await {
            Either::Left((result, _)) => result,
            Either::Right(_) if quits == 1 => return "dropped",
            Either::Right(_) => {
                source.cancel("");
                request.await
            }
        },
        _ => request.await,
    };
    let error = match result {
        Ok(response) => {
            assert!(response.text() == body, "{id} got another body");
            assert!(
                matches!(fault, Fault::None | Fault::Pause | Fault::CloseAfter),
                "{id} hid a fault"
            );
            return "ok";
        }
        Err(error) => error,
    };
    match error.code() {
        "ERR_CANCELED" if quits == 2 => "cancelled",
        "ECONNABORTED" if !timeout.is_zero() => "timed out",
        "ERR_NETWORK" if matches!(fault, Fault::Reset | Fault::Cut | Fault::Break) => "broken",
        // Its connection was closed over another request.
        "ERR_NETWORK" => "bystander",
        _ => panic!("{id} failed wrongly: {error:?}"),
    }
}

fn soak(rig: Rig, http2: bool) {
    let count = setting("SOAK_REQUESTS", 5000);
    let (background, arrivals) = (
        Background::new(),
        Arc::new((0..count + 1000).map(|_| AtomicU8::new(0)).collect::<Vec<_>>()),
    );
    let shared = arrivals.clone();
    let port = background.listen("127.0.0.1:0", move |peer| {
        if http2 {
            Either::Left(serve_http2(peer, shared.clone()))
        } else {
            Either::Right(serve_http1(peer, shared.clone()))
        }
    });
    let builder = if http2 {
        transport!(rig, .idle_timeout(ms(300)).http2_prior_knowledge())
    } else {
        transport!(rig, .idle_timeout(ms(300)))
    };
    let api = builder.base_url(format!("http://127.0.0.1:{port}")).build().unwrap();
    rig.block_on(async {
        let tasks =
            || tokio::runtime::Handle::try_current().map_or(0, |it| it.metrics().num_alive_tasks());
        smol::Timer::after(ms(1)).await;
        let (idle, mut outcomes, mut weights) =
            ((descriptors(), tasks()), BTreeMap::new(), Vec::new());
        // The first thousand grow the runtimes' own tables to their working size.
        for ids in [count..count + 1000, 0..count] {
            outcomes.clear();
            let mut calls = stream::iter(ids).map(|id| call(&api, id)).buffer_unordered(256);
            while let Some(outcome) = calls.next().await {
                *outcomes.entry(outcome).or_insert(0) += 1;
            }
            until(|| (descriptors(), tasks()) == idle).await;
            weights.push(weigh().0);
        }
        eprintln!(
            "{rig:?}, HTTP/{}: {outcomes:?}, {} bytes more in use",
            1 + u8::from(http2),
            weights[1] - weights[0]
        );
        assert!(
            (0..count).all(|id| arrivals[id].load(SeqCst) <= if is_post(id) { 1 } else { 2 }),
            "a request arrived twice"
        );
        assert!(
            outcomes["ok"] > count * 6 / 10 && outcomes["broken"] > 0 && outcomes["timed out"] > 0
        );
        assert!(weights[1] - weights[0] < 256 * 1024 && api.in_flight() == 0);
    });
}

#[test]
fn hyper_http1() {
    isolated(|| soak(Rig::Hyper, false));
}

#[test]
fn hyper_http2() {
    isolated(|| soak(Rig::Hyper, true));
}

#[cfg(feature = "async-std")]
#[test]
fn async_std_http1() {
    isolated(|| soak(Rig::AsyncStd, false));
}

#[cfg(feature = "async-std")]
#[test]
fn async_std_http2() {
    isolated(|| soak(Rig::AsyncStd, true));
}
