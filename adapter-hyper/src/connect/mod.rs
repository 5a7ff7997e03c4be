//! Opening a connection: the socket, then any proxy, then TLS, then HTTP.

mod dial;

use std::io;
use std::pin::pin;

use axios_core::{Error, ErrorKind, ProxyProtocol, Result};
use futures_util::future::{Either, select};

use crate::builder::Versions;
use crate::pool::{Checkout, Place, Pool};
use crate::route::{Route, Via};
use crate::socket::Socket;
use crate::{http1, http2, proxy};

/// With `fresh` the connection is a new one, never one that another caller has just opened.
pub(crate) async fn open(place: &Place, fresh: bool) -> Result<Checkout> {
    let (pool, route) = (&place.pool, place.route());
    pool.ensure_reaper(route.reactor);
    let (limit, opening) = (pool.settings.connect_timeout, pin!(open_or_join(place, fresh)));
    if limit.is_zero() {
        return opening.await;
    }
    match select(opening, pool.runtime.sleep(limit)).await {
        Either::Left((opened, _)) => opened,
        Either::Right(_) => {
            let (limit, to) = (limit.as_millis(), address(route.host(), route.port()));
            Err(Error::new(
                ErrorKind::Timeout,
                format!("connect timeout of {limit}ms exceeded for {to}"),
            ))
        }
    }
}

async fn open_or_join(place: &Place, fresh: bool) -> Result<Checkout> {
    let (pool, route) = (&place.pool, place.route());
    // A forwarding proxy is spoken to in HTTP/1, whatever the origin speaks.
    let versions =
        if route.forwarded().is_some() { Versions::Http1 } else { pool.settings.versions };
    let may_multiplex =
        versions == Versions::Http2 || (versions == Versions::Negotiate && route.secure);
    let gate = if may_multiplex && !fresh { place.pass_gate().await } else { None };
    if gate.is_some() {
        if let Some(newest) = place.newest_shared() {
            newest.settled().await;
        }
        if let Some(opened_meanwhile) = place.checkout(true).await {
            return Ok(opened_meanwhile);
        }
    }
    let mut socket = reach(pool, route).await?;
    let mut multiplexed = versions == Versions::Http2;
    if route.secure {
        let (secured, agreed) = pool.settings.tls.connect(socket, route.host(), versions).await?;
        (socket, multiplexed) = (secured, multiplexed || agreed);
    }
    Ok(if multiplexed {
        place.adopt_http2(http2::Connection::open(socket, pool).await?)
    } else {
        place.adopt_http1(http1::Connection::open(socket, route, &pool.settings).await?)
    })
}

/// A stream that leads to the origin, or to the proxy that forwards to it.
async fn reach(pool: &Pool, route: &Route) -> Result<Box<dyn Socket>> {
    let (proxy, authorization) = match route.via.as_deref() {
        None => return dial::dial(pool, route.host(), route.port(), "").await,
        Some(Via::Unix(path)) => {
            let connected = pool.runtime.connect_unix(path.clone()).await;
            return connected.map_err(|cause| unreachable(&path.display().to_string(), cause));
        }
        Some(Via::Proxy(proxy, authorization)) => (proxy, authorization),
    };
    let mut socket = dial::dial(pool, proxy.host(), proxy.port(), "the proxy ").await?;
    let asked = match proxy.protocol() {
        ProxyProtocol::Socks5 => {
            let addresses = dial::resolve(pool, route.host()).await?;
            // The proxy gets one address, and is likelier to reach an IPv4 one.
            let chosen =
                addresses.iter().find(|address| address.is_ipv4()).unwrap_or(&addresses[0]);
            proxy::socks(&mut socket, proxy, &chosen.to_string(), route.port()).await
        }
        ProxyProtocol::Socks5h => {
            proxy::socks(&mut socket, proxy, route.host(), route.port()).await
        }
        protocol => {
            if protocol == ProxyProtocol::Https {
                (socket, _) =
                    pool.settings.tls.connect(socket, proxy.host(), Versions::Http1).await?;
            }
            if !route.secure {
                return Ok(socket);
            }
            proxy::tunnel(&mut socket, &address(route.host(), route.port()), authorization.as_ref())
                .await
        }
    };
    let named = |cause| {
        Error::network(format!("the proxy {}: {cause}", address(proxy.host(), proxy.port())))
    };
    asked.map(|()| socket).map_err(named)
}

fn address(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

fn unreachable(place: &str, cause: io::Error) -> Error {
    if cause.kind() == io::ErrorKind::ConnectionRefused {
        Error::new(ErrorKind::ConnectionRefused, format!("connect ECONNREFUSED {place}"))
    } else {
        Error::network(format!("cannot connect to {place}: {cause}"))
    }
    .with_source(cause)
}
