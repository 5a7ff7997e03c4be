//! Stubs for the `framing` module on wasm32, where the JavaScript host's `WebSocket` does the framing.

use http::HeaderMap;

use crate::message::upgrade::Duplex;
use crate::message::upgrade::channel::{Channel, SocketOptions};
use crate::{Error, ErrorKind, Result};

pub(super) fn request_headers() -> Result<HeaderMap> {
    Ok(HeaderMap::new())
}

pub(super) fn renew_key(_: &mut HeaderMap) {}

pub(super) fn check_response(_request: &HeaderMap, _response: &HeaderMap) -> Result<()> {
    Err(needs_host())
}

pub(super) fn over(_: Box<dyn Duplex>, _: SocketOptions) -> Result<Box<dyn Channel>> {
    Err(needs_host())
}

fn needs_host() -> Error {
    Error::new(ErrorKind::NotSupported, "on wasm32 a WebSocket must be the host's own")
}
