//! From a host name to a TCP connection.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use axios_core::__private::sleep;
use axios_core::layer::unblock;
use axios_core::{Error, Result};
use futures_util::future::{Either, select};
use futures_util::stream::FuturesUnordered;
use futures_util::{StreamExt, TryFutureExt};

use super::{ConnectInfo, address, unreachable};
use crate::settings::Setup;
use crate::socket::Socket;

/// How long an address has to itself before the next is tried too, as RFC 8305 advises.
const CONNECTION_ATTEMPT_DELAY: Duration = Duration::from_millis(250);

/// `role` goes before the address in an error.
pub(super) async fn dial(
    setup: &Setup,
    host: &str,
    port: u16,
    role: &str,
    info: &mut ConnectInfo,
) -> Result<Box<dyn Socket>> {
    let connected = match &setup.settings.connector {
        Some(connect) => connect(host.to_owned(), port).await,
        None => {
            let addresses = interleave(resolve(setup, host).await?);
            if host.parse::<IpAddr>().is_err() {
                info.dns = info.lap();
            }
            race(setup, addresses, port).await.map(|(socket, winner)| {
                info.remote_addr = Some(winner);
                socket
            })
        }
    };
    connected.map_err(|cause| unreachable(&format!("{role}{}", address(host, port)), cause))
}

/// At least one address.
pub(super) async fn resolve(setup: &Setup, host: &str) -> Result<Vec<IpAddr>> {
    if let Ok(address) = host.parse() {
        return Ok(vec![address]);
    }
    let name = host.to_owned();
    let found = match &setup.settings.resolver {
        Some(resolve) => resolve(name).await,
        None => {
            unblock(|| {
                let found = (name, 0).to_socket_addrs()?;
                Ok(found.map(|address| address.ip()).collect())
            })
            .await
        }
    };
    match found {
        Ok(addresses) if addresses.is_empty() => {
            Err(Error::network(format!("{host} has no address")))
        }
        Ok(addresses) => Ok(addresses),
        Err(cause) => {
            Err(Error::network(format!("cannot resolve {host}: {cause}")).with_source(cause))
        }
    }
}

/// Alternates the two families, starting with the one that the resolver put first.
fn interleave(addresses: Vec<IpAddr>) -> Vec<IpAddr> {
    let first_is_v6 = addresses.first().is_some_and(IpAddr::is_ipv6);
    let (first, second): (Vec<_>, Vec<_>) =
        addresses.into_iter().partition(|address| address.is_ipv6() == first_is_v6);
    let rounds = 0..first.len().max(second.len());
    rounds.flat_map(|round| [first.get(round), second.get(round)]).flatten().copied().collect()
}

async fn race(
    setup: &Setup,
    mut addresses: Vec<IpAddr>,
    port: u16,
) -> io::Result<(Box<dyn Socket>, SocketAddr)> {
    let options = setup.settings.tcp;
    addresses.retain(|address| {
        options.local_address.is_none_or(|local| local.is_ipv4() == address.is_ipv4())
    });
    let mut untried = addresses.into_iter();
    let mut trying = FuturesUnordered::new();
    let mut fault = io::Error::new(
        io::ErrorKind::AddrNotAvailable,
        "it has no address of the local_address's family",
    );
    loop {
        if let Some(ip) = untried.next() {
            let address = SocketAddr::new(ip, port);
            let connecting = setup.runtime.connect_tcp(address, options);
            trying.push(connecting.map_ok(move |socket| (socket, address)));
        }
        let ended = if untried.len() == 0 {
            trying.next().await
        } else {
            match select(trying.next(), sleep(CONNECTION_ATTEMPT_DELAY)).await {
                Either::Left((ended, _)) => ended,
                Either::Right(_) => continue,
            }
        };
        match ended {
            Some(Ok(socket)) => return Ok(socket),
            // A refusal says more than "no route" from a family that this machine lacks.
            Some(Err(_)) if fault.kind() == io::ErrorKind::ConnectionRefused => {}
            Some(Err(latest)) => fault = latest,
            None => return Err(fault),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn families_take_turns() {
        let parse = |list: [&str; 4]| list.map(|it| it.parse().unwrap()).to_vec();
        let mixed = super::interleave(parse(["::1", "::2", "::3", "127.0.0.1"]));
        assert_eq!(mixed, parse(["::1", "127.0.0.1", "::2", "::3"]));
    }
}
