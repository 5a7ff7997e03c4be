use std::fmt;
use std::time::Duration;

use axios_core::__private::redact_url;
use axios_core::{Bytes, Error, Method, Request, Result};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

/// A request as the mock received it, with its whole body. `Debug` and `Display` hide secrets.
///
/// ```
/// # use axios_adapter_mock::MockAdapter;
/// # futures::executor::block_on(async {
/// # let mock = MockAdapter::new();
/// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
/// mock.on_post("/users").reply(201);
/// api.post("/users?notify=no").body("Ada").await?;
///
/// let sent = &mock.history()[0];
/// assert_eq!(sent.param("notify").as_deref(), Some("no"));
/// assert_eq!(sent.text(), "Ada");
/// # Ok::<(), axios_core::Error>(()) }).unwrap();
/// ```
#[derive(Clone)]
pub struct MockRequest {
    request: Request,
    body: Bytes,
    at: Duration,
    /// The path parameters that the route's pattern or regex captured.
    pub(crate) captures: Vec<(String, String)>,
}

pub(crate) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Decodes a query string or a URL-encoded form into name-value pairs.
pub(crate) fn pairs(encoded: &str) -> Vec<(String, String)> {
    let pair = |pair: &str| {
        let pair = pair.replace('+', " ");
        let (name, value) = pair.split_once('=').unwrap_or((&pair, ""));
        (decode(name), decode(value))
    };
    encoded.split('&').filter(|pair| !pair.is_empty()).map(pair).collect()
}

impl MockRequest {
    pub(crate) fn new(request: &Request, body: Bytes, at: Duration) -> Self {
        Self { request: request.clone(), body, at, captures: Vec::new() }
    }

    /// Returns the underlying request, with its URL, headers and config.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// Returns the request's method.
    pub fn method(&self) -> &Method {
        self.request.method()
    }

    /// Returns the URL's path, percent-encoded as it would be sent.
    pub fn path(&self) -> &str {
        self.request.url().path()
    }

    /// Returns the first value of a query parameter, decoded.
    pub fn param(&self, name: &str) -> Option<String> {
        self.query().into_iter().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// Returns the decoded text that the route's `{name}` or named regex group matched. It is available
    /// only in the route's closures, and not in the history.
    pub fn path_param(&self, name: &str) -> Option<&str> {
        self.captures.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// Returns the first value of a header, if it is UTF-8.
    pub fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.request.headers().get(name)?.as_bytes()).ok()
    }

    /// Returns the request body.
    pub fn bytes(&self) -> &Bytes {
        &self.body
    }

    /// Returns the request body as UTF-8, with malformed bytes replaced.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Parses the request body as JSON.
    ///
    /// # Errors
    /// If the body is not JSON, or cannot be deserialized as `T`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(Error::custom)
    }

    /// Returns the time at which the request arrived, on the mock's clock.
    pub fn at(&self) -> Duration {
        self.at
    }

    pub(crate) fn for_history(&self) -> Self {
        Self { request: self.request.detached(), ..self.clone() }
    }

    pub(crate) fn query(&self) -> Vec<(String, String)> {
        pairs(self.request.url().query().unwrap_or_default())
    }
}

impl fmt::Display for MockRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method(), redact_url(&self.request.url().to_string()))
    }
}

impl fmt::Debug for MockRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockRequest").field("request", &self.request).field("at", &self.at).finish()
    }
}
