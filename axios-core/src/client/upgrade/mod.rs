//! Switching a connection to another protocol.

#[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
pub(crate) mod blocking;
mod stream;
#[cfg(feature = "tokio-io")]
mod tokio_io;
pub(super) mod wakers;

use std::sync::Arc;

use http::header::{CONNECTION, UPGRADE};
use http::{HeaderMap, HeaderValue};

use crate::adapter::Switched;
use crate::config::Streaming;
use crate::formats::syntax::split;
use crate::message::upgrade::{Connection, Upgrade};
use crate::{
    ByteStream, Error, ErrorKind, Request, RequestBuilder, Response, ResponseFuture, Result,
};
pub use stream::Upgraded;

impl RequestBuilder {
    /// Requests an HTTP upgrade to `protocol`. Awaiting the result returns the connection as a bidirectional
    /// byte stream. Any status other than 101 is an error that contains the response.
    ///
    /// ```
    /// # async fn example(docker: axios_core::Client) -> Result<(), Box<dyn std::error::Error>> {
    /// let attach = docker.post("/containers/web/attach").param("stream", 1).param("stdout", 1);
    /// let pipe = attach.upgrade("tcp").await?;
    /// # Ok(()) }
    /// ```
    pub fn upgrade(self, protocol: impl Into<String>) -> UpgradeRequest {
        UpgradeRequest { request: self, protocol: protocol.into() }
    }
}

/// A request to switch protocols, from [`RequestBuilder::upgrade`]. Await it to send it.
#[derive(Clone, Debug)]
#[must_use = "a request is sent only when it is awaited"]
pub struct UpgradeRequest {
    request: RequestBuilder,
    protocol: String,
}

impl IntoFuture for UpgradeRequest {
    type Output = Result<Upgraded>;
    type IntoFuture = ResponseFuture<Upgraded>;

    fn into_future(self) -> Self::IntoFuture {
        ResponseFuture(Box::pin(async {
            let headers = upgrade_headers(&self.protocol)?;
            let upgrade =
                Upgrade { protocol: self.protocol, headers, renew: |_| {}, websocket: None, check };
            handshake(self.request, upgrade).await.map(Upgraded::new)
        }))
    }
}

/// The parts of a 101 response: its status and headers, the upgraded connection, and a stream that reports if
/// the call is cancelled.
pub(super) struct Handshake {
    pub(super) head: Response,
    pub(super) switched: Switched,
    /// A stream that yields no data, only an error if the call is cancelled. The call counts as in flight
    /// until this stream is dropped.
    pub(super) cancellation: ByteStream,
}

pub(super) async fn handshake(mut request: RequestBuilder, upgrade: Upgrade) -> Result<Handshake> {
    request.config.streaming = Streaming::Yes;
    request.config.upgrade = Some(Arc::new(upgrade));
    let head = request.send_for_stream().await?;
    let switched = head.extensions().get::<Switched>().cloned();
    match switched {
        Some(switched) if head.is_stream() => {
            Ok(Handshake { cancellation: head.take_body(), switched, head: head.without_stream() })
        }
        _ => {
            let message = "a layer or an interceptor gave a response with no connection to switch";
            Err(Error::new(ErrorKind::NotSupported, message).after(&head))
        }
    }
}

pub(super) fn upgrade_headers(protocol: &str) -> Result<HeaderMap> {
    let value = HeaderValue::from_str(protocol).ok();
    let Some(value) = value.filter(|value| !value.as_bytes().trim_ascii().is_empty()) else {
        return Err(Error::bad_option("upgrade", "it is not the name of a protocol"));
    };
    Ok(HeaderMap::from_iter([(CONNECTION, HeaderValue::from_static("Upgrade")), (UPGRADE, value)]))
}

/// Returns the items of a comma-separated header.
pub(super) fn list_items(
    headers: &HeaderMap,
    name: http::HeaderName,
) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(|value| split(value.as_bytes(), b','))
}

/// Returns the error for a 101 response that does not match the upgrade request.
pub(super) fn bad_handshake(problem: &str) -> Error {
    Error::new(ErrorKind::Decode, format!("the server's 101 {problem}"))
}

fn check(request: &Request, response: &HeaderMap, _: &Connection) -> Result<()> {
    let was_offered = |name: &[u8]| {
        list_items(request.headers(), UPGRADE).any(|offer| offer.eq_ignore_ascii_case(name))
    };
    if !response.contains_key(UPGRADE) || list_items(response, UPGRADE).any(was_offered) {
        Ok(())
    } else {
        Err(bad_handshake("switches to a protocol that was not asked for"))
    }
}
