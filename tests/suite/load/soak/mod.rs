//! Soak test: many concurrent calls, with random server failures and random client cancellations.
//! `SOAK_REQUESTS` and `SOAK_SEED` set the size and the seed.

mod server;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use axios::{CancelToken, Client};
use futures::future::{Either, join_all, select};
use futures::{StreamExt, stream};
use tokio::io::{AsyncRead, AsyncWrite};

use server::{Arrival, Arrivals, Ending, Failure, failure_of, serve_http1, serve_http2};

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
    /// TLS through a relay that adds latency, stalls some handshakes and blackholes some connections.
    Rough,
}

fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |value| value.parse().unwrap())
}

/// A deterministic dice roll from the seed and the request id, so client and server agree on each
/// request's failure.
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

/// Makes one call, checks that its outcome is an allowed one, and returns a label for the outcome.
async fn call(api: &Client, id: usize, network: Network, arrival: &Arrival) -> &'static str {
    let (body, source, failure) = (body_of(id), CancelToken::source(), failure_of(id));
    let (quits, patience) = (roll(id, "client", 30), ms(1 + roll(id, "patience", 40) as u64));
    let timeout = match (quits, failure, network) {
        (0, ..) => patience,
        (_, Failure::Stall, _) => ms(100),
        // Only a timeout can end a call on a blackholed HTTP/1 connection.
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
                matches!(failure, Failure::None | Failure::Pause | Failure::CloseAfter),
                "{id} hid a fault"
            );
            return "ok";
        }
        Err(error) => error,
    };
    match error.code() {
        "ERR_CANCELED" if quits == 2 => "cancelled",
        "ECONNABORTED" if !timeout.is_zero() => "timed out",
        "ERR_NETWORK" if matches!(failure, Failure::Reset | Failure::Cut | Failure::Break) => {
            "broken"
        }
        // The server closed the connection while the request was in transit.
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

/// One connection in twelve stalls in its handshake, and one in twelve is blackholed later.
fn falls_silent(number: usize, passed: usize) -> bool {
    match roll(number, "link", 12) {
        0 => true,
        1 => passed > roll(number, "silence", 20_000),
        _ => false,
    }
}

/// Makes the calls, 256 at a time. Occasionally stops polling them while it makes one extra call.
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

/// Checks that every call in a burst succeeds once the failures have stopped and idle connections have closed.
async fn check_recovery(api: &Client, ids: std::ops::Range<usize>) {
    let sound = ids.filter(|&id| failure_of(id) == Failure::None);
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
        // The relay and the server use three more file descriptors in this process for each connection.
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
        // Warm up with 1000 calls, so that the runtimes' internal tables reach their steady-state size.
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
