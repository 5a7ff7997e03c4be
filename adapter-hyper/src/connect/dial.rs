//! Resolves a host name and opens a TCP connection to one of its addresses (Happy Eyeballs).

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use axios_core::adapter::sleep;
use axios_core::layer::unblock;
use axios_core::{Error, ErrorKind, Result};
use futures_util::future::{Either, select};
use futures_util::stream::FuturesUnordered;
use futures_util::{StreamExt, TryFutureExt};

use super::{Attempt, address, unreachable};
use crate::settings::{AddressFilter, Setup};
use crate::socket::Socket;

/// How long to wait for one address before trying the next in parallel, as RFC 8305 recommends.
const CONNECTION_ATTEMPT_DELAY: Duration = Duration::from_millis(250);

/// Opens a socket to `host`. `role` is a prefix for the address in error messages, such as "the proxy ".
pub(super) async fn dial(
    attempt: &mut Attempt<'_>,
    host: &str,
    port: u16,
    role: &str,
) -> Result<Box<dyn Socket>> {
    let Attempt { setup, tcp, addresses: known, info } = attempt;
    let failed = |cause| unreachable(&format!("{role}{}", address(host, port)), cause);
    if let Some(connect) = &setup.settings.connector {
        return connect(host.to_owned(), port).await.map_err(failed);
    }
    let mut addresses = candidates(setup, host, port).await?;
    if host.parse::<IpAddr>().is_err() {
        info.dns = info.lap();
    }
    known.sort(&mut addresses);
    let connect = |address| setup.runtime.connect_tcp(address, *tcp).map_err(failed);
    let winner = race(addresses, tcp.local_address, CONNECTION_ATTEMPT_DELAY, connect).await;
    let reason = "it has no address of the local_address's family";
    let no_address = || failed(io::Error::new(io::ErrorKind::AddrNotAvailable, reason));
    let (socket, winner) = winner.ok_or_else(no_address)??;
    info.address = known.get(winner).inspect(|address| address.begin_handshake());
    info.remote_addr = Some(winner);
    Ok(socket)
}

/// Returns the addresses that may be connected to, in the order to try them. The list is never empty.
pub(crate) async fn candidates(setup: &Setup, host: &str, port: u16) -> Result<Vec<SocketAddr>> {
    let addresses = interleave(resolve(setup, host, port).await?);
    match &setup.settings.address_filter {
        Some(filter) => allowed(addresses, filter, host),
        None => Ok(addresses),
    }
}

/// Resolves `host` to a list of addresses that is never empty.
pub(super) async fn resolve(setup: &Setup, host: &str, port: u16) -> Result<Vec<SocketAddr>> {
    let with_port = |ip| SocketAddr::new(ip, port);
    if let Ok(ip) = host.parse() {
        return Ok(vec![with_port(ip)]);
    }
    if let Some(given) = setup.settings.address_overrides.get(host.trim_end_matches('.')) {
        return Ok(given.iter().copied().map(with_port).collect());
    }
    let name = host.to_owned();
    let found = match &setup.settings.resolver {
        Some(resolve) => resolve(name).await.map(|ips| ips.into_iter().map(with_port).collect()),
        None => unblock(move || system_lookup(&name, port)).await,
    };
    match found {
        Ok(addresses) if addresses.is_empty() => {
            Err(Error::network(format!("{host} has no address")).while_resolving())
        }
        Ok(addresses) => Ok(addresses),
        Err(cause) => {
            let error = Error::network(format!("cannot resolve {host}: {cause}"));
            Err(error.with_source(cause).while_resolving())
        }
    }
}

/// Applies the address filter, and fails if it allows no address. Each address is returned in the normalized
/// form that the filter saw.
fn allowed(
    mut addresses: Vec<SocketAddr>,
    filter: &AddressFilter,
    host: &str,
) -> Result<Vec<SocketAddr>> {
    for address in &mut addresses {
        address.set_ip(effective_ip(address.ip()));
    }
    let first = addresses[0].ip();
    addresses.retain(|address| filter(address.ip()));
    if addresses.is_empty() {
        let message = format!("{host} is at {first}, which the address_filter refuses");
        return Err(Error::new(ErrorKind::InvalidUrl, message));
    }
    Ok(addresses)
}

/// Returns the address that a connection to `ip` really reaches. For example, `0.0.0.0` reaches localhost.
fn effective_ip(ip: IpAddr) -> IpAddr {
    match ip.to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    }
}

/// Looks up a name with the system's resolver, which blocks. A link-local address keeps its interface
/// (scope id), without which it is unreachable.
fn system_lookup(name: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    Ok((name, port).to_socket_addrs()?.collect())
}

/// Alternates IPv6 and IPv4 addresses, starting with the family that the resolver put first.
fn interleave(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let first_is_v6 = addresses.first().is_some_and(SocketAddr::is_ipv6);
    let (first, second): (Vec<_>, Vec<_>) =
        addresses.into_iter().partition(|address| address.is_ipv6() == first_is_v6);
    let rounds = 0..first.len().max(second.len());
    rounds.flat_map(|round| [first.get(round), second.get(round)]).flatten().copied().collect()
}

/// Races connections to the addresses, and returns the first that succeeds. Each attempt starts when an
/// earlier one fails, or after `delay`. Returns `None` if no address has the same IP version as `local`.
pub async fn race<T, F: Future<Output = Result<T>>>(
    mut addresses: Vec<SocketAddr>,
    local: Option<IpAddr>,
    delay: Duration,
    connect: impl Fn(SocketAddr) -> F,
) -> Option<Result<(T, SocketAddr)>> {
    addresses.retain(|address| local.is_none_or(|local| local.is_ipv4() == address.is_ipv4()));
    let mut untried = addresses.into_iter();
    let mut trying = FuturesUnordered::new();
    let mut error: Option<Error> = None;
    loop {
        if let Some(address) = untried.next() {
            trying.push(connect(address).map_ok(move |connection| (connection, address)));
        }
        let ended = if untried.len() == 0 {
            trying.next().await
        } else {
            match select(trying.next(), sleep(delay)).await {
                Either::Left((ended, _)) => ended,
                Either::Right(_) => continue,
            }
        };
        match ended {
            Some(Ok(winner)) => return Some(Ok(winner)),
            // A TLS error means that the server was reached, and its other addresses would fail the same
            // way.
            Some(Err(latest)) if latest.kind() == ErrorKind::Tls => return Some(Err(latest)),
            // Keep an earlier "connection refused" error. It is more useful than a later "no route" error for
            // an IP version that the client's network lacks.
            Some(Err(_))
                if error.as_ref().map(Error::kind) == Some(ErrorKind::ConnectionRefused) => {}
            Some(Err(latest)) => error = Some(latest),
            None => return error.map(Err),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ipv6_and_ipv4_addresses_alternate() {
        let parse = |ips: [&str; 4]| ips.map(|it| SocketAddr::new(it.parse().unwrap(), 1)).to_vec();
        let mixed = interleave(parse(["::1", "::2", "::3", "127.0.0.1"]));
        assert_eq!(mixed, parse(["::1", "127.0.0.1", "::2", "::3"]));
    }

    /// The system's resolver parses this literal address locally, so the test sends no DNS query.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_link_local_address_keeps_its_interface() {
        let found = interleave(system_lookup("fe80::1%lo", 80).unwrap());
        assert_eq!(found, ["[fe80::1%1]:80".parse().unwrap()]);
    }
}
