//! What every kind of response says of its head.

use std::time::Duration;

use http::{Uri, Version};

use super::Response;
use crate::Request;
use crate::adapter::{FinalUrl, StatusText};
use crate::message::timings::Exchange;

/// The accessors of a head, for each type that has one. `$response` leads to its `Response`.
macro_rules! head_accessors {
    ($this:ident => $response:expr) => {
        /// The status.
        pub fn status(&$this) -> http::StatusCode {
            $response.head().status
        }

        /// The server's reason phrase, or the usual one where the protocol has none.
        pub fn status_text(&$this) -> &str {
            $response.reason()
        }

        /// The headers.
        pub fn headers(&$this) -> &http::HeaderMap {
            &$response.head().headers
        }

        /// The first value of a header, if it is UTF-8.
        pub fn header(&$this, name: impl AsRef<str>) -> Option<&str> {
            let value = $this.headers().get(name.as_ref())?;
            str::from_utf8(value.as_bytes()).ok()
        }

        /// The size of the body, if the server said it and the body is not being decompressed.
        pub fn content_length(&$this) -> Option<u64> {
            crate::message::response::content_length($this.headers())
        }

        /// The headers that followed the body, once all of that has been read. A browser does not tell.
        pub fn trailers(&$this) -> Option<&http::HeaderMap> {
            $this.extensions().get::<crate::adapter::Trailers>()?.get()
        }

        /// The URL of the first `Link` of a relation, such as `next` or `last`, resolved against
        /// [`url`](Self::url). It is `None` if there is none, or if it is not HTTP or HTTPS.
        pub fn link(&$this, relation: &str) -> Option<http::Uri> {
            let target = $response.link_target(relation)?.ok()?;
            Some(target.uri)
        }

        /// The HTTP version. A browser does not tell, so there it reads HTTP/1.1.
        pub fn version(&$this) -> http::Version {
            $response.http_version()
        }

        /// The URL that answered, after any redirects.
        pub fn url(&$this) -> &http::Uri {
            $response.final_url()
        }

        /// The URLs that redirected, in order. A browser does not tell, so there it is empty.
        pub fn redirects(&$this) -> &[http::Uri] {
            $this.request().redirects()
        }

        /// The request that this answers: the last one, after any redirects.
        pub fn request(&$this) -> &crate::Request {
            $response.last_request()
        }

        /// The call's config, after merging and request interceptors. It can be sent again.
        pub fn config(&$this) -> &crate::Config {
            $this.request().config()
        }

        /// The time from the end of the request interceptors to the end of the body, or to the
        /// head of a stream.
        pub fn elapsed(&$this) -> std::time::Duration {
            $response.took()
        }

        /// What the adapter or a hop layer attached to the reply.
        pub fn extensions(&$this) -> &http::Extensions {
            &$response.head().extensions
        }

        /// Where the time of the last exchange went.
        pub fn timings(&$this) -> crate::Timings {
            $response.exchange().timings
        }

        /// The address that the last exchange was with, which is the proxy's if there was one. It is
        /// `None` where no TCP socket of ours was used.
        pub fn remote_addr(&$this) -> Option<std::net::SocketAddr> {
            $response.exchange().remote_addr
        }

        /// The server's own certificate, in DER. It is `None` where no TLS connection of ours was used.
        #[doc(alias = "tls_info")]
        pub fn peer_certificate(&$this) -> Option<&[u8]> {
            $response.exchange().certificate.as_deref()
        }
    };
}
pub(crate) use head_accessors;

/// What `head_accessors!` reads.
impl Response {
    pub(crate) fn head(&self) -> &http::response::Parts {
        &self.0.head
    }
    pub(crate) fn reason(&self) -> &str {
        let own = self.extensions().get::<StatusText>().map(|text| text.0.as_str());
        own.or(self.0.head.status.canonical_reason()).unwrap_or_default()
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
    pub(crate) fn took(&self) -> Duration {
        self.0.elapsed
    }
}
