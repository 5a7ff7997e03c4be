//! Opens a tunnel through an HTTP proxy with `CONNECT`.

use std::io;

use axios_core::__private::split;
use http::HeaderMap;
use http::header::{PROXY_AUTHORIZATION, USER_AGENT};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::socket::Socket;

const MAX_RESPONSE_SIZE: usize = 64 * 1024;

pub(crate) async fn tunnel(
    socket: &mut Box<dyn Socket>,
    target: &str,
    headers: &HeaderMap,
) -> io::Result<()> {
    let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n").into_bytes();
    for (name, value) in headers {
        // Some proxies recognize these two headers only in title case.
        let name = match *name {
            PROXY_AUTHORIZATION => "Proxy-Authorization",
            USER_AGENT => "User-Agent",
            _ => name.as_str(),
        };
        request.extend([name.as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    request.extend(b"\r\n");
    socket.write_all(&request).await?;
    socket.flush().await?;

    // The client sends first in TLS, so no bytes from the origin can follow the proxy's response, and
    // reading ahead is safe.
    let mut response = Vec::with_capacity(1024);
    let mut start = 0;
    loop {
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut head = httparse::Response::new(&mut headers);
        let parsed = httparse::ParserConfig::default()
            .ignore_invalid_headers_in_responses(true)
            .parse_response(&mut head, &response[start..])
            .map_err(|_| io::Error::other("it did not answer in HTTP"))?;
        match (parsed, head.code) {
            (httparse::Status::Complete(length), Some(100..200)) => start += length,
            (httparse::Status::Complete(_), Some(200..300)) => return Ok(()),
            (httparse::Status::Complete(_), Some(status)) => {
                let hint = if status == 407 { hint(head.headers) } else { String::new() };
                let message = format!("it answered CONNECT with status {status}{hint}");
                let is_denied = matches!(status, 401 | 403 | 407);
                return Err(if is_denied {
                    super::access_denied(message)
                } else {
                    io::Error::other(message)
                });
            }
            _ => {
                if response.len() > MAX_RESPONSE_SIZE {
                    return Err(io::Error::other("its answer is over 64 KiB"));
                }
                let count = socket.read_buf(&mut response).await?;
                if count == 0 {
                    return Err(io::Error::other(
                        "it closed the connection instead of answering CONNECT",
                    ));
                }
            }
        }
    }
}

/// Returns a hint for the error message of a 407. It lists the authentication schemes on offer, unless
/// Basic is among them.
fn hint(headers: &[httparse::Header<'_>]) -> String {
    let lines = headers.iter().filter(|it| it.name.eq_ignore_ascii_case("proxy-authenticate"));
    let pieces = lines.flat_map(|line| split(line.value, b','));
    let first_words = pieces.filter_map(|piece| str::from_utf8(piece).ok()?.split(' ').next());
    let is_scheme = |word: &&str| word.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
    let schemes: Vec<_> = first_words.filter(is_scheme).collect();
    if schemes.is_empty() || schemes.iter().any(|scheme| scheme.eq_ignore_ascii_case("basic")) {
        return ": it wants other credentials".to_owned();
    }
    format!(": it offers only {}, and this client has only Basic", schemes.join(" and "))
}
