//! Many calls at once against a server that misbehaves at random, from a client that gives up at
//! random. `SOAK_REQUESTS` and `SOAK_SEED` set the size and the seed.

mod server;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use axios::{CancelToken, Client};
use futures::future::{Either, join_all, select};
use futures::{StreamExt, stream};
use tokio::io::{AsyncRead, AsyncWrite};

use server::{Arrival, Arrivals, Ending, Fault, fault_of, serve_http1, serve_http2};

use super::{descriptors, isolated};
use crate::allocations::weigh;
use crate::rig::{Rig, ms, until};
use crate::servers::api::Background;
use crate::servers::certificates::Authority;
use crate::servers::relay::Relay;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Version {
    Http1,
    Http2,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Network {
    Loopback,
    /// TLS through a relay with a delay, on which handshakes stall and connections fall silent.
    Rough,
}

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

fn is_post(id: usize) -> bool {
    roll(id, "method", 4) > 0
}

/// Makes one call, checks that its outcome is one that it may have, and names the outcome.
async fn call(api: &Client, id: usize, network: Network, arrival: &Arrival) -> &'static str {
    let (body, source, fault) = (body_of(id), CancelToken::source(), fault_of(id));
    let (quits, patience) = (roll(id, "client", 30), ms(1 + roll(id, "patience", 40) as u64));
    let timeout = match (quits, fault, network) {
        (0, ..) => patience,
        (_, Fault::Stall, _) => ms(100),
        // Nothing else ends a call on an HTTP/1 connection that has fallen silent.
        (.., Network::Rough) => ms(3000),
        (.., Network::Loopback) => ms(0),
    };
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
        // The server closed the connection while the request was on its way.
        "ERR_NETWORK" if arrival.count.load(SeqCst) == 0 => "unread",
        "ERR_NETWORK" if arrival.was_on_broken_connection.load(SeqCst) => "bystander",
        "ERR_NETWORK" if network == Network::Rough && error.message().contains("a ping") => {
            "silenced"
        }
        _ => panic!("{id} failed wrongly: {error:?}"),
    }
}

async fn serve(
    peer: impl AsyncRead + AsyncWrite + Unpin,
    version: Version,
    arrivals: Arrivals,
) -> Option<Ending> {
    match version {
        Version::Http1 => serve_http1(peer, arrivals).await,
        Version::Http2 => serve_http2(peer, arrivals).await,
    }
}

fn listen(
    background: &Background,
    tls: Option<&Authority>,
    version: Version,
    arrivals: Arrivals,
) -> u16 {
    let tls = tls.map(|authority| {
        let mut config = authority.config("127.0.0.1", 2100, false);
        config.alpn_protocols =
            vec![if version == Version::Http2 { "h2" } else { "http/1.1" }.into()];
        tokio_rustls::TlsAcceptor::from(Arc::new(config))
    });
    background.listen("127.0.0.1:0", move |mut peer| {
        let (tls, arrivals) = (tls.clone(), arrivals.clone());
        async move {
            let Ending::Reset = match tls {
                Some(tls) => serve(tls.accept(&mut peer).await.ok()?, version, arrivals).await?,
                None => serve(&mut peer, version, arrivals).await?,
            };
            peer.set_zero_linger().ok()
        }
    })
}

/// One connection in twelve stalls in its handshake, and one in twelve falls silent later.
fn falls_silent(number: usize, passed: usize) -> bool {
    match roll(number, "link", 12) {
        0 => true,
        1 => passed > roll(number, "silence", 20_000),
        _ => false,
    }
}

/// Makes the calls 256 at a time. Now and then it stops polling them, and makes one more meanwhile.
async fn play(
    api: &Client,
    ids: std::ops::Range<usize>,
    network: Network,
    arrivals: &Arrivals,
) -> BTreeMap<&'static str, usize> {
    let mut outcomes = BTreeMap::new();
    let (asides, others): (Vec<_>, Vec<_>) = ids.partition(|id| id % 500 == 0);
    let mut calls = stream::iter(others)
        .map(|id| call(api, id, network, &arrivals[id]))
        .buffer_unordered(256)
        .enumerate();
    while let Some((count, outcome)) = calls.next().await {
        *outcomes.entry(outcome).or_insert(0) += 1;
        if let Some(&id) = asides.get(count / 499).filter(|_| count % 499 == 250) {
            smol::Timer::after(ms(30)).await;
            *outcomes.entry(call(api, id, network, &arrivals[id]).await).or_insert(0) += 1;
        }
    }
    outcomes
}

/// Once the faults have stopped and the connections have idled out, a burst of calls succeeds whole.
async fn check_recovery(api: &Client, ids: std::ops::Range<usize>) {
    let sound = ids.filter(|&id| fault_of(id) == Fault::None);
    for outcome in join_all(sound.map(|id| api.post(format!("/{id}")).body("x").send())).await {
        outcome.unwrap();
    }
}

fn soak(rig: Rig, version: Version, network: Network) {
    const SPARE: usize = 1300;
    let count = setting("SOAK_REQUESTS", 2000);
    let arrivals = Arc::new((0..count + SPARE).map(|_| Arrival::default()).collect::<Vec<_>>());
    let (background, authority, is_rough) =
        (Background::new(), Authority::new("soak"), network == Network::Rough);
    let port = listen(&background, is_rough.then_some(&authority), version, arrivals.clone());
    let relay = Relay::to(port, ms(2));
    let builder = match (network, version) {
        (Network::Loopback, Version::Http1) => {
            transport!(rig, .idle_timeout(ms(300)))
        }
        (Network::Loopback, Version::Http2) => {
            transport!(rig, .idle_timeout(ms(300)).http2_prior_knowledge())
        }
        // The relay and the server take three more descriptors of this process for each connection.
        (Network::Rough, _) => {
            transport!(rig, .idle_timeout(ms(300)).root_certificates(authority.pem())
            .max_connections_per_host(128).connect_timeout(ms(5000)).http2_pings(ms(200), ms(1000)))
        }
    };
    let base = if is_rough {
        format!("https://127.0.0.1:{}", relay.port)
    } else {
        format!("http://127.0.0.1:{port}")
    };
    let api = builder.base_url(base).build().unwrap();
    rig.block_on(async {
        let tasks =
            || tokio::runtime::Handle::try_current().map_or(0, |it| it.metrics().num_alive_tasks());
        smol::Timer::after(ms(1)).await;
        let idle = (descriptors(), tasks());
        let weight_at_rest = async || {
            until(|| (descriptors(), tasks()) == idle).await;
            weigh().0
        };
        relay.silence(falls_silent);
        // The first thousand grow the runtimes' own tables to their working size.
        play(&api, count..count + 1000, network, &arrivals).await;
        let before = weight_at_rest().await;
        let outcomes = play(&api, 0..count, network, &arrivals).await;
        relay.silence(|_, _| false);
        weight_at_rest().await;
        check_recovery(&api, count + 1000..count + SPARE).await;
        let growth = weight_at_rest().await - before;
        eprintln!("{rig:?}, {version:?}, {network:?}: {outcomes:?}, {growth} bytes more in use");
        assert!(
            (0..count).all(|id| arrivals[id].count.load(SeqCst) <= if is_post(id) { 1 } else { 2 }),
            "a request arrived twice"
        );
        let least_share = if is_rough { 4 } else { 6 };
        assert!(
            outcomes["ok"] > count * least_share / 10
                && outcomes["broken"] > 0
                && outcomes["timed out"] > 0
        );
        assert!(growth < 256 * 1024 && api.in_flight() == 0);
    });
}

macro_rules! soaks {
    ($module:ident $rig:ident) => {
        mod $module {
            use super::*;

            soaks!($rig: http1 Http1 Loopback, http2 Http2 Loopback, rough_http1 Http1 Rough, rough_http2 Http2 Rough);
        }
    };
    ($rig:ident: $($name:ident $version:ident $network:ident),*) => {$(
        #[test]
        fn $name() {
            isolated(|| soak(Rig::$rig, Version::$version, Network::$network));
        }
    )*};
}

soaks!(hyper Hyper);
#[cfg(feature = "async-std")]
soaks!(on_async_std AsyncStd);
