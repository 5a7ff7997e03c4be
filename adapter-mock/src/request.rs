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
    /// What the route's pattern or regex captured.
    pub(crate) captures: Vec<(String, String)>,
}

pub(crate) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The pairs of a query or a form.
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

    /// The request itself, with its URL, headers and config.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// The method.
    pub fn method(&self) -> &Method {
        self.request.method()
    }

    /// The URL's path, as it would be sent.
    pub fn path(&self) -> &str {
        self.request.url().path()
    }

    /// The first value of a query param, decoded.
    pub fn param(&self, name: &str) -> Option<String> {
        self.query().into_iter().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// In a reply closure, what the route's `{name}` or named group matched, decoded.
    pub fn path_param(&self, name: &str) -> Option<&str> {
        self.captures.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// The first value of a header, if it is UTF-8.
    pub fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.request.headers().get(name)?.as_bytes()).ok()
    }

    /// The body.
    pub fn bytes(&self) -> &Bytes {
        &self.body
    }

    /// The body as UTF-8, with malformed bytes replaced.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON.
    ///
    /// # Errors
    /// If it is not JSON or does not fit `T`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).map_err(Error::custom)
    }

    /// When it arrived, by the mock's clock.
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
