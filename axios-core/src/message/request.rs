//! The request that layers and adapters see.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header};

use crate::adapter::{Capability, ProgressMeter};
use crate::config::credentials;
use crate::extend::Routing;
use crate::extend::observe::BodyReport;
use crate::formats::body::size::check_upload_size;
use crate::formats::redact;
use crate::formats::secrets::has_credential_hint;
use crate::formats::url::{Target, same_origin};
use crate::message::timings::Notes;
use crate::message::transfer;
use crate::{Body, ByteStream, Config, Result};

/// A request that is ready to send, with an absolute URL, its final headers and an encoded body.
///
/// Cloning copies neither headers nor body, and `Debug` hides secrets.
///
/// To modify a request, a layer changes a clone of it:
///
/// ```
/// # use axios_core as axios;
/// # fn example(request: &axios::Request) -> axios::Result<axios::Request> {
/// let mut to_mirror = request.clone();
/// to_mirror.set_url("https://mirror.example.com/index.json")?;
/// to_mirror.headers_mut().remove("authorization");
/// # Ok(to_mirror) }
/// ```
#[derive(Clone)]
pub struct Request(pub(crate) Arc<Parts>);

#[derive(Clone)]
pub(crate) struct Parts {
    pub(crate) method: Method,
    pub(crate) url: Uri,
    pub(crate) headers: Arc<HeaderMap>,
    pub(crate) body: Body,
    pub(crate) config: Arc<Config>,
    /// True once upload progress has reported completion. If the request is resent after that, it reports no
    /// upload progress.
    pub(crate) uploaded: Option<Arc<AtomicBool>>,
    pub(crate) redirects: Option<Arc<[Uri]>>,
    /// Set when retrying a request that the server already executed and redirected to a GET.
    pub(crate) redirected_to_get: Option<Arc<RedirectedToGet>>,
    pub(crate) routing: Option<Arc<Routing>>,
    pub(crate) notes: Notes,
    /// Where to report an error in the response body, if the request has observers. This reference is weak;
    /// the response body holds the strong one.
    pub(crate) report: Option<Weak<dyn BodyReport>>,
}

/// The redirects that turned a request, such as a POST, into a GET. A retry follows these recorded redirects
/// and sends only the GET, instead of sending the original request again.
pub(crate) struct RedirectedToGet {
    /// The method of the original request, before the redirects. It and `url` are used to recognize a retry
    /// of that request, as opposed to a different request that a layer built from it.
    pub(crate) method: Method,
    pub(crate) url: Uri,
    /// The request's URL before it was pointed at one of the service's replicas (alternative base URLs).
    pub(crate) original_url: Uri,
    pub(crate) redirects: Vec<(StatusCode, HeaderMap)>,
}

impl Request {
    /// The request method.
    pub fn method(&self) -> &Method {
        &self.0.method
    }

    /// The absolute URL, with its query and without credentials.
    pub fn url(&self) -> &Uri {
        &self.0.url
    }

    /// The request headers. `Host` is present only if the user set it; otherwise the adapter adds it.
    pub fn headers(&self) -> &HeaderMap {
        &self.0.headers
    }

    /// The request body. To send it, an adapter calls [`open_body`](Self::open_body).
    pub fn body(&self) -> &Body {
        &self.0.body
    }

    /// The config that the request was built from.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// The URLs of the earlier requests that were redirected to this one, in order.
    pub fn redirects(&self) -> &[Uri] {
        self.0.redirects.as_deref().unwrap_or_default()
    }

    /// Returns `true` if this request, and every redirect or link that led to it, is on the origin of
    /// `url`. Only then may the request carry that origin's credentials. A chain that leaves the origin and
    /// comes back does not qualify, since another origin chose the final URL.
    ///
    /// The [replicas](crate::layer::Replicas) of a service count as one origin.
    pub fn stays_on(&self, url: &Uri) -> bool {
        let mut hops = self.redirects().iter().chain([self.url()]);
        hops.all(|hop| self.shares_credentials(url, hop))
            && self.0.config.link.as_ref().is_none_or(|link| !link.has_left_origin)
    }

    /// Returns `true` if credentials for the origin of `from` may be sent to `to`.
    #[doc(hidden)]
    pub fn shares_credentials(&self, from: &Uri, to: &Uri) -> bool {
        match &self.0.routing {
            Some(routing) if routing.is_service(from) => routing.has_origin_of(to),
            _ => same_origin(from, to),
        }
    }

    /// The headers that identify the user: `Authorization`, `Cookie` and any that are marked as sensitive.
    pub fn credentials(&self) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
        self.headers()
            .iter()
            .filter(|(name, value)| credentials::is_credential(self.config(), name, value))
    }

    /// The [`credentials`](Self::credentials), plus headers whose names suggest a credential, such as
    /// `X-Api-Key`. Share a response only between requests in which all of these headers are equal.
    pub fn likely_credentials(&self) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
        self.headers().iter().filter(|(name, value)| {
            has_credential_hint(name) || credentials::is_credential(self.config(), name, value)
        })
    }

    /// Returns `true` if the request is safe to send twice, according to [`Config::idempotent`] if that is
    /// set, and otherwise according to its method.
    #[inline]
    pub fn is_idempotent(&self) -> bool {
        let method = &self.0.method;
        self.0.config.get_idempotent().unwrap_or_else(|| {
            method.is_idempotent()
                || matches!(method.as_str(), "PROPFIND" | "QUERY" | "REPORT" | "SEARCH")
        })
    }

    /// Returns `true` if resending the request cannot make the server act twice. That is the case if it is
    /// idempotent, has an `Idempotency-Key`, or is a [replay](crate::layer::Replay::again) of a request that
    /// was redirected to a GET, in which case only the GET is sent again.
    pub fn is_repeatable(&self) -> bool {
        self.is_idempotent()
            || self.headers().contains_key("idempotency-key")
            || self.0.redirected_to_get.is_some()
    }

    /// Changes the method.
    pub fn set_method(&mut self, method: Method) {
        self.edit().method = method;
    }

    /// Changes the URL. `url` may be relative to the current URL. If the origin changes, the credentials
    /// and the `Host` header are removed.
    ///
    /// # Errors
    /// If the URL is malformed, or not HTTP or HTTPS.
    pub fn set_url(&mut self, url: &str) -> Result<()> {
        let url = self.0.config.handshake_url(url);
        self.move_to(&crate::formats::url::parse(&url, Some(&self.0.url.to_string()))?);
        Ok(())
    }

    /// A mutable reference to the request headers.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        Arc::make_mut(&mut self.edit().headers)
    }

    /// Replaces the body, and updates `Content-Length` to match.
    ///
    /// # Errors
    /// If the body is a file that cannot be read, or is over `max_body_length`.
    pub fn set_body(&mut self, body: impl Into<Body>) -> Result<()> {
        self.edit().body = body.into().measured()?;
        self.headers_mut().remove(header::CONTENT_LENGTH);
        self.frame()
    }

    /// Opens the body as a stream, with the size limit, rate limit and progress reporting applied.
    pub fn open_body(&self) -> ByteStream {
        transfer::upload(self)
    }

    /// Returns the meter that an adapter with [`Capability::Browser`] reports upload progress to, or `None`
    /// if there is no callback to notify.
    pub fn upload_meter(&self) -> Option<ProgressMeter> {
        let report = self.0.config.pick(|options| &options.on_upload_progress)?;
        ProgressMeter::new(report, self.0.config.get_adapter()?, self.0.uploaded.clone()?)
    }

    /// Returns the meter that an adapter with [`Capability::Browser`] reports download progress to. Returns
    /// `None` if there is no callback, or if `validate_status` rejects `status`.
    #[inline]
    pub fn download_meter(&self, status: StatusCode) -> Option<ProgressMeter> {
        let report = self.0.config.pick(|options| &options.on_download_progress)?;
        if !self.0.config.accepts_status(status) {
            return None;
        }
        ProgressMeter::new(report, self.0.config.get_adapter()?, Arc::default())
    }

    /// Returns a copy with no reference to the adapter, so that the adapter can store it without a
    /// reference cycle.
    #[doc(hidden)]
    #[must_use]
    pub fn detached(&self) -> Self {
        let mut copy = self.with_config_mapped(Config::detached);
        copy.edit().notes = Notes::default();
        copy
    }

    pub(crate) fn with_config_mapped(&self, change: fn(Config) -> Config) -> Self {
        let mut copy = self.clone();
        copy.edit().config = Arc::new(change(self.config().clone()));
        copy
    }

    pub(crate) fn edit(&mut self) -> &mut Parts {
        Arc::make_mut(&mut self.0)
    }

    pub(crate) fn move_to(&mut self, target: &Target) {
        if !same_origin(&self.0.url, &target.uri)
            && !self.shares_credentials(&self.0.url, &target.uri)
        {
            self.leave_origin();
        }
        if let Some(credentials) = &target.authorization {
            self.headers_mut().insert(header::AUTHORIZATION, credentials.clone());
        }
        self.edit().url = target.uri.clone();
    }

    pub(crate) fn leave_origin(&mut self) {
        let parts = self.edit();
        credentials::leave_origin(&parts.config, Arc::make_mut(&mut parts.headers));
    }

    pub(crate) fn in_browser(&self) -> bool {
        self.0.config.get_adapter().is_some_and(|adapter| adapter.has(Capability::Browser))
    }

    /// Makes `Content-Length` and the body agree, and checks the length against its limit.
    #[inline]
    pub(crate) fn frame(&mut self) -> Result<()> {
        if let Some(declared) = self.0.headers.get(header::CONTENT_LENGTH) {
            self.edit().body = self.0.body.clone().with_declared_length(declared)?;
        }
        let Some(length) = self.0.body.length() else { return Ok(()) };
        if length == 0 && !matches!(self.0.method, Method::POST | Method::PUT | Method::PATCH) {
            return Ok(());
        }
        check_upload_size(length, self.0.config.get_max_body_length())?;
        if !self.0.headers.contains_key(header::TRANSFER_ENCODING) && !self.in_browser() {
            self.headers_mut().insert(header::CONTENT_LENGTH, length.into());
        }
        Ok(())
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("method", &self.0.method)
            .field("url", &redact::redact_url(&self.0.url.to_string()))
            .field("headers", &redact::Headers(&self.0.headers))
            .field("body", &self.0.body)
            .finish()
    }
}
