//! SOCKS5 (RFC 1928), with a user name and password (RFC 1929).

use std::io::{self, Error};
use std::net::IpAddr;

use axios_core::Proxy;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::socket::Socket;

const VERSION: u8 = 5;
const NO_AUTH: u8 = 0;
const PASSWORD: u8 = 2;
const CONNECT: u8 = 1;
const IPV4: u8 = 1;
const NAME: u8 = 3;
const IPV6: u8 = 4;

pub(crate) async fn socks(
    socket: &mut Box<dyn Socket>,
    proxy: &Proxy,
    host: &str,
    port: u16,
) -> io::Result<()> {
    let credentials = proxy.credentials();
    let greeting: &[u8] = if credentials.is_some() {
        &[VERSION, 2, NO_AUTH, PASSWORD]
    } else {
        &[VERSION, 1, NO_AUTH]
    };
    match (round_trip(socket, greeting).await?, credentials) {
        ([VERSION, NO_AUTH], _) => {}
        ([VERSION, PASSWORD], Some((username, password))) => {
            let login = [vec![1], length_prefixed(username)?, length_prefixed(password)?].concat();
            if !matches!(round_trip(socket, &login).await?, [_, 0]) {
                return Err(super::access_denied("it refused the user name and password"));
            }
        }
        ([VERSION, _], Some(_)) => {
            let reason = "it wants other credentials than a user name and password, such as GSSAPI";
            return Err(super::access_denied(reason));
        }
        ([VERSION, _], None) => return Err(Error::other("it wants other credentials")),
        _ => return Err(Error::other("it did not answer in SOCKS5")),
    }

    let (kind, address) = match host.parse() {
        Ok(IpAddr::V4(ip)) => (IPV4, ip.octets().to_vec()),
        Ok(IpAddr::V6(ip)) => (IPV6, ip.octets().to_vec()),
        Err(_) => (NAME, length_prefixed(host)?),
    };
    let request = [&[VERSION, CONNECT, 0, kind][..], &address, &port.to_be_bytes()].concat();
    let bound_length = match round_trip(socket, &request).await? {
        [VERSION, 0, _, IPV4] => 4,
        [VERSION, 0, _, IPV6] => 16,
        [VERSION, 0, _, NAME] => usize::from(socket.read_u8().await?),
        [_, code, ..] => {
            return Err(Error::other(format!(
                "it cannot reach {host}: {}",
                describe_reply_code(code)
            )));
        }
    };
    let mut bound_address_and_port = vec![0; bound_length + 2];
    socket.read_exact(&mut bound_address_and_port).await?;
    Ok(())
}

async fn round_trip<const N: usize>(
    socket: &mut Box<dyn Socket>,
    message: &[u8],
) -> io::Result<[u8; N]> {
    socket.write_all(message).await?;
    socket.flush().await?;
    let mut response = [0; N];
    socket.read_exact(&mut response).await?;
    Ok(response)
}

fn length_prefixed(text: &str) -> io::Result<Vec<u8>> {
    let too_long = |_| Error::other("SOCKS5 takes no name or password over 255 bytes");
    let length = u8::try_from(text.len()).map_err(too_long)?;
    Ok([&[length], text.as_bytes()].concat())
}

fn describe_reply_code(code: u8) -> &'static str {
    match code {
        2 => "its rules forbid that",
        3 => "the network is unreachable",
        4 => "the host is unreachable",
        5 => "the connection was refused",
        6 => "it timed out",
        7 | 8 => "it does not support that",
        _ => "it gave no reason",
    }
}
