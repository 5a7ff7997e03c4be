//! Converts a request's URL and headers to the form that HTTP/2 and HTTP/3 require.

use http::header::{CONNECTION, HOST, PROXY_AUTHORIZATION, TE, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, Uri};

use crate::{Error, Request, Result};

impl Request {
    /// Returns the method, URL and headers to send over HTTP/2 or HTTP/3. `Host` becomes the URL's authority,
    /// and headers that apply only to an HTTP/1 connection or to a proxy are removed.
    ///
    /// # Errors
    /// If the `Host` header is not a valid authority.
    pub fn multiplexed_head(&self) -> Result<http::Request<()>> {
        let mut headers = HeaderMap::with_capacity(self.headers().keys_len());
        for (name, value) in self.headers() {
            let is_for_http1 = [CONNECTION, HOST, PROXY_AUTHORIZATION, TRANSFER_ENCODING, UPGRADE]
                .contains(name)
                || matches!(name.as_str(), "keep-alive" | "proxy-connection")
                || (name == TE && value != "trailers");
            if !is_for_http1 {
                headers.append(name, value.clone());
            }
        }
        let mut url = self.url().clone();
        if let Some(host) = self.headers().get(HOST) {
            let bad = |cause: &dyn std::fmt::Display| Error::bad_option("the header host", cause);
            let mut parts = url.into_parts();
            parts.authority = Some(host.as_bytes().try_into().map_err(|cause| bad(&cause))?);
            url = Uri::from_parts(parts).map_err(|cause| bad(&cause))?;
        }
        let (mut head, ()) = http::Request::new(()).into_parts();
        head.method = self.method().clone();
        head.uri = url;
        head.headers = headers;
        Ok(http::Request::from_parts(head, ()))
    }
}
