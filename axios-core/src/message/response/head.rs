//! The accessors that all response types share: status, headers, URL, timings and so on.

use std::time::Duration;

use http::{Uri, Version};

use super::Response;
use crate::Request;
use crate::adapter::{FinalUrl, StatusText};
use crate::message::timings::Exchange;

/// Defines `status`, `headers`, `url` and similar accessors on a type. `$response` is an expression for that
/// type's `Response`.
macro_rules! head_accessors {
    ($this:ident => $response:expr) => {
        /// The status code.
        pub fn status(&$this) -> http::StatusCode {
            $response.head().status
        }

        /// The server's reason phrase, or the standard phrase for the status if the protocol has none.
        pub fn status_text(&$this) -> &str {
            $response.reason()
        }

        /// The response headers.
        pub fn headers(&$this) -> &http::HeaderMap {
            &$response.head().headers
        }

        /// The first value of a header, if it is UTF-8.
        pub fn header(&$this, name: impl AsRef<str>) -> Option<&str> {
            let value = $this.headers().get(name.as_ref())?;
            str::from_utf8(value.as_bytes()).ok()
        }

        /// The body size from `Content-Length`, or `None` if that is missing or the body is being
        /// decompressed.
        pub fn content_length(&$this) -> Option<u64> {
            crate::message::response::content_length($this.headers())
        }

        /// The trailers, which are available once the whole body has been read. Browsers do not expose
        /// them.
        pub fn trailers(&$this) -> Option<&http::HeaderMap> {
            $this.extensions().get::<crate::adapter::Trailers>()?.get()
        }

        /// The URL in the first `Link` header entry with this relation, such as `next` or `last`, resolved
        /// against [`url`](Self::url). Returns `None` if there is no such link, or if it is not HTTP or
        /// HTTPS.
        pub fn link(&$this, relation: &str) -> Option<http::Uri> {
            let target = $response.link_target(relation)?.ok()?;
            Some(target.uri)
        }

        /// The HTTP version. Browsers do not expose it, so in a browser this is always HTTP/1.1.
        pub fn version(&$this) -> http::Version {
            $response.http_version()
        }

        /// The final URL, after any redirects.
        pub fn url(&$this) -> &http::Uri {
            $response.final_url()
        }

        /// The URLs that responded with a redirect, in order. Always empty in a browser, which hides
        /// redirects.
        pub fn redirects(&$this) -> &[http::Uri] {
            $this.request().redirects()
        }

        /// The request that produced this response. After redirects, this is the last request.
        pub fn request(&$this) -> &crate::Request {
            $response.last_request()
        }

        /// The call's config, after merging with the defaults and running the request interceptors. You can
        /// use the config to send the request again.
        pub fn config(&$this) -> &crate::Config {
            $this.request().config()
        }

        /// The time from the end of the request interceptors until the whole body had arrived. For a streamed
        /// response, the time until the response headers had arrived.
        pub fn elapsed(&$this) -> std::time::Duration {
            $response.elapsed_time()
        }

        /// The extensions that the adapter or a `HopLayer` attached to the response.
        pub fn extensions(&$this) -> &http::Extensions {
            &$response.head().extensions
        }

        /// How long each phase took, such as DNS, TLS and time to first byte. After redirects or retries,
        /// these are the last request's timings.
        pub fn timings(&$this) -> crate::Timings {
            $response.exchange().timings
        }

        /// The peer address of the last request's connection, which is the proxy's address if a proxy was
        /// used. Returns `None` if the client did not use one of its own network sockets, as in a browser
        /// or with the mock.
        pub fn remote_addr(&$this) -> Option<std::net::SocketAddr> {
            $response.exchange().remote_addr
        }

        /// The server's leaf certificate, in DER. Returns `None` if the client did not make a TLS
        /// connection itself.
        #[doc(alias = "tls_info")]
        pub fn peer_certificate(&$this) -> Option<&[u8]> {
            $response.exchange().certificate.as_deref()
        }
    };
}
pub(crate) use head_accessors;

/// The internal getters that `head_accessors!` calls.
impl Response {
    pub(crate) fn head(&self) -> &http::response::Parts {
        &self.0.head
    }
    pub(crate) fn reason(&self) -> &str {
        let from_server = self.extensions().get::<StatusText>().map(|text| text.0.as_str());
        from_server.or(self.0.head.status.canonical_reason()).unwrap_or_default()
    }
    pub(crate) fn http_version(&self) -> Version {
        self.0.head.version
    }
    pub(crate) fn final_url(&self) -> &Uri {
        self.extensions().get::<FinalUrl>().map_or(self.0.request.url(), |url| &url.0)
    }
    pub(crate) fn last_request(&self) -> &Request {
        &self.0.request
    }
    pub(crate) fn exchange(&self) -> &Exchange {
        &self.0.exchange
    }
    pub(crate) fn elapsed_time(&self) -> Duration {
        self.0.elapsed
    }
}
