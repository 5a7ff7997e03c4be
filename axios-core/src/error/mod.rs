//! The library's single error type.

mod chain;
mod from;
mod kind;
mod report;

use std::error::Error as StdError;
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::{StatusCode, Uri};

use crate::platform::{Portable, portable};
use crate::{Config, Request, Response};
pub use kind::{ErrorKind, Stage};

/// The result of a call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

type Cause = dyn StdError + Send + Sync + 'static;

/// A failed call, with its config, request and response where they exist.
///
/// An `Error` is one pointer wide and cheap to clone. `Display`, `Debug` and `Serialize` omit
/// credentials, query values and bodies. `{:#}` also prints which call failed and any further causes, and
/// so does a reporter that follows `source()`, such as anyhow.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// match api.get("/users/7").await {
///     Ok(user) => println!("{}", user.text()),
///     Err(error) if error.status().is_some_and(|status| status == 404) => println!("no such user"),
///     Err(error) => return Err(error),
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Error(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    kind: ErrorKind,
    message: String,
    source: Option<Arc<Cause>>,
    /// True if the message already covers the source, so `source()` should skip it.
    message_includes_source: bool,
    sent: bool,
    while_connecting: bool,
    while_resolving: bool,
    needs_sign_in: bool,
    is_permanent: bool,
    /// The cached result of `source()`, which describes the failed call. It is built on first use.
    cached_source: OnceLock<Option<Arc<Cause>>>,
    context: Portable<Context>,
}

#[derive(Clone, Default)]
struct Context {
    /// The call's config. Only needed if there is no request, or if the request belongs to another call.
    config: Option<Arc<Config>>,
    request: Option<Request>,
    response: Option<Response>,
}

impl Error {
    /// Creates an error of any kind, for adapters and layers. Its stage starts as [`Stage::NotSent`].
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::with_message(kind, message.into())
    }

    #[cold]
    fn with_message(kind: ErrorKind, message: String) -> Self {
        let context = portable(Context::default());
        Self(Arc::new(Inner {
            kind,
            message,
            source: None,
            message_includes_source: false,
            sent: false,
            while_connecting: false,
            while_resolving: false,
            needs_sign_in: false,
            is_permanent: false,
            cached_source: OnceLock::new(),
            context,
        }))
    }

    /// Wraps your own error or message, to fail a call from an interceptor or a callback.
    /// [`downcast_ref`](Self::downcast_ref) gets it back.
    pub fn custom(error: impl Into<Box<Cause>>) -> Self {
        let error = error.into();
        Self::new(ErrorKind::Custom, error.to_string()).with_source(error)
    }

    /// Creates a network error, for a failure after which the request may have reached the server.
    #[cold]
    pub fn network(cause: impl Into<Box<Cause>>) -> Self {
        let cause = cause.into();
        let mut message = format!("Network Error: {cause}");
        for deeper in chain::causes(&*cause).skip(1) {
            let text = deeper.to_string();
            if !message.contains(&text) {
                message = format!("{message}: {text}");
            }
        }
        Self::new(ErrorKind::Network, message).with_source(cause).with_sent(true)
    }

    /// Creates the error for an `option` that `adapter` does not support.
    #[cold]
    pub fn not_supported(option: &str, adapter: &str) -> Self {
        let message = format!("{option} is not supported by the {adapter} adapter");
        Self::new(ErrorKind::NotSupported, message)
    }

    /// Creates the error for an invalid value of `option`. `fault` describes what is wrong with the
    /// value.
    #[cold]
    pub fn bad_option(option: &str, fault: impl fmt::Display) -> Self {
        Self::new(ErrorKind::BadOption, format!("bad value for {option}: {fault}"))
    }

    /// Sets the underlying cause.
    #[must_use]
    pub fn with_source(mut self, source: impl Into<Box<Cause>>) -> Self {
        let inner = self.edit();
        inner.source = Some(Arc::from(source.into()));
        inner.message_includes_source = false;
        self
    }

    /// Sets a cause that the message already describes. `source()` skips it, and only `downcast_ref`
    /// finds it.
    #[doc(hidden)]
    #[must_use]
    pub fn with_told_source(self, source: impl Into<Box<Cause>>) -> Self {
        let mut error = self.with_source(source);
        error.edit().message_includes_source = true;
        error
    }

    /// Sets whether any part of the request may have reached the server. See [`stage`](Self::stage).
    #[must_use]
    #[cold]
    pub fn with_sent(mut self, sent: bool) -> Self {
        self.edit().sent = sent;
        self
    }

    /// Sets whether the user must sign in again. Use it in a function that fetches tokens.
    #[must_use]
    pub fn with_needs_sign_in(mut self, needs_sign_in: bool) -> Self {
        self.edit().needs_sign_in = needs_sign_in;
        self
    }

    /// Marks this as a failure to connect, so that [`is_connect`](Self::is_connect) returns `true`.
    #[must_use]
    pub fn while_connecting(mut self) -> Self {
        self.edit().while_connecting = true;
        self
    }

    /// Marks this as a failure to resolve a host name.
    #[doc(hidden)]
    #[must_use]
    pub fn while_resolving(mut self) -> Self {
        self.edit().while_resolving = true;
        self.while_connecting()
    }

    /// Attaches a response, with its request and config.
    #[must_use]
    pub fn with_response(mut self, response: Response) -> Self {
        let context = &mut self.edit().context;
        context.response = Some(response);
        context.config = None;
        self
    }

    /// Why the call failed.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// axios's code for the failure, such as `ERR_BAD_REQUEST` or `ECONNABORTED`.
    pub fn code(&self) -> &'static str {
        match self.status() {
            Some(status) if self.kind() == ErrorKind::Status && status.is_client_error() => {
                "ERR_BAD_REQUEST"
            }
            _ => self.kind().code(),
        }
    }

    /// The text that `Display` prints.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How far the call got: the request was not sent, it may have been sent, or a response arrived.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// if let Err(error) = api.post("/orders").await
    ///     && error.stage() == axios::Stage::Sent
    /// {
    ///     println!("The order may have been placed. Look before you place it again.");
    /// }
    /// # Ok(()) }
    /// ```
    pub fn stage(&self) -> Stage {
        match (self.response(), self.0.sent) {
            (Some(_), _) => Stage::Responded,
            (None, true) => Stage::Sent,
            (None, false) => Stage::NotSent,
        }
    }

    /// Returns `true` if the code is `ERR_CANCELED`: the call was cancelled, or was rejected as a
    /// duplicate.
    #[doc(alias = "isCancel")]
    pub fn is_cancel(&self) -> bool {
        matches!(self.kind(), ErrorKind::Cancelled | ErrorKind::Duplicate)
    }

    /// Returns `true` if any timeout expired: for the call, an attempt, a read or connecting.
    pub fn is_timeout(&self) -> bool {
        self.kind() == ErrorKind::Timeout
    }

    /// Returns `true` if a [`CircuitBreaker`](crate::layer::CircuitBreaker) rejected the request. Such an
    /// error is not [transient](Self::is_transient), so the call fails at once and is not retried.
    pub fn is_circuit_open(&self) -> bool {
        self.kind() == ErrorKind::CircuitOpen
    }

    /// Returns `true` if the same request may succeed later: the connection was refused or broke, a
    /// timeout expired, or the status was 408, 429, 500, 502, 503 or 504.
    ///
    /// A transient error does not mean that resending is safe. For that, see [`stage`](Self::stage) and
    /// [`Request::is_repeatable`].
    pub fn is_transient(&self) -> bool {
        match self.kind() {
            _ if self.0.is_permanent => false,
            ErrorKind::ConnectionRefused | ErrorKind::Network | ErrorKind::Timeout => true,
            ErrorKind::Cancelled | ErrorKind::Duplicate => false,
            _ => self
                .status()
                .is_some_and(|status| matches!(status.as_u16(), 408 | 429 | 500 | 502..=504)),
        }
    }

    /// Marks a network error as not transient, because a retry would fail the same way. An example is a
    /// proxy that rejects the request.
    #[doc(hidden)]
    #[must_use]
    pub fn permanent(mut self) -> Self {
        Arc::make_mut(&mut self.0).is_permanent = true;
        self
    }

    /// Returns `true` if fetching a token failed because the server rejected the credentials (such as a
    /// refresh token), so the user must sign in again. Returns `false` for an outage, after which a later
    /// call may succeed.
    pub fn needs_sign_in(&self) -> bool {
        self.0.needs_sign_in
    }

    /// Returns `true` if connecting failed: in DNS, the socket, the proxy or TLS, or because
    /// `connect_timeout` expired. A browser does not report this.
    pub fn is_connect(&self) -> bool {
        self.0.while_connecting
            || matches!(self.kind(), ErrorKind::ConnectionRefused | ErrorKind::Tls)
    }

    /// Returns `true` if the name of the host or its proxy could not be resolved. A browser does not
    /// report this.
    #[doc(alias = "ENOTFOUND")]
    pub fn is_dns(&self) -> bool {
        self.0.while_resolving
    }

    /// The URL of the request that failed, with its query, if the call got as far as building one.
    pub fn url(&self) -> Option<&Uri> {
        self.response().map(Response::url).or(self.request().map(Request::url))
    }

    /// The response, if one arrived. Its body is empty if reading the body is what failed.
    pub fn response(&self) -> Option<&Response> {
        self.0.context.response.as_ref()
    }

    /// The response's status, if a response arrived.
    pub fn status(&self) -> Option<StatusCode> {
        self.response().map(Response::status)
    }

    /// The request, if the call got as far as building one.
    pub fn request(&self) -> Option<&Request> {
        self.response().map(Response::request).or(self.0.context.request.as_ref())
    }

    /// The call's config, after merging and request interceptors. This is the caller's config even if a
    /// different request failed, such as a token refresh.
    pub fn config(&self) -> Option<&Config> {
        self.0.context.config.as_deref().or(self.request().map(Request::config))
    }

    /// The first error of type `T` in the chain of causes.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::io;
    /// let error = axios::Error::custom(io::Error::from(io::ErrorKind::NotFound));
    /// assert_eq!(error.downcast_ref::<io::Error>().map(io::Error::kind), Some(io::ErrorKind::NotFound));
    /// ```
    pub fn downcast_ref<T: StdError + 'static>(&self) -> Option<&T> {
        chain::causes(self.stored_source()?).find_map(|error| error.downcast_ref())
    }

    fn stored_source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }

    #[cold]
    pub(crate) fn from_status(response: Response) -> Self {
        let status = response.status().as_u16();
        let mut message = format!("Request failed with status code {status}");
        if let Some(protocol) = response.config().get_upgrade()
            && status < 400
        {
            message = format!("{message}: the server did not switch to {protocol}");
        }
        Self::new(ErrorKind::Status, message).with_response(response)
    }

    #[cold]
    pub(crate) fn timeout(name: &str, limit: Duration, config: &Config) -> Self {
        let message = match config.get_timeout_error_message() {
            Some(message) => message.to_owned(),
            None => format!("{name} of {}ms exceeded", crate::platform::whole_millis(limit)),
        };
        Self::new(ErrorKind::Timeout, message)
    }

    /// Attaches `config`, unless the error already has a config from the same call. Any other config is
    /// replaced, since the error might have come from another call, such as a token request.
    #[cold]
    pub(crate) fn with_call_config(mut self, config: &Arc<Config>) -> Self {
        if !self.config().is_some_and(|own| own.is_of_same_call(config)) {
            self.edit().context.config = Some(config.clone());
        }
        self
    }

    #[cold]
    pub(crate) fn or_request(mut self, request: &Request) -> Self {
        if self.request().is_none() {
            self.edit().context.request = Some(request.clone());
        }
        self
    }

    #[cold]
    pub(crate) fn or_response(self, response: &Response) -> Self {
        if self.response().is_some() { self } else { self.with_response(response.clone()) }
    }

    /// Records that this error happened after `response` arrived. Attaches the response, unless the error
    /// already has a request of its own, in which case the error is only marked as sent.
    pub(crate) fn after(self, response: &Response) -> Self {
        match self.stage() {
            Stage::Responded => self,
            _ if self.request().is_some() => self.with_sent(true),
            _ => self.with_response(response.without_stream()),
        }
    }

    /// Replaces the error's request and config with those of `request`. Use it in a layer that fails one
    /// call with another call's error.
    #[must_use]
    pub fn shared_with(mut self, request: &Request) -> Self {
        let context = &mut self.edit().context;
        context.response = context.response.take().map(|response| response.shared_with(request));
        context.request = Some(request.clone());
        context.config = None;
        self
    }

    /// Applies `change` to the error's config, and to its request's config.
    pub(crate) fn with_config_mapped(mut self, change: fn(Config) -> Config) -> Self {
        let config = self.edit().context.config.take();
        if let Some(request) = self.request().map(|request| request.with_config_mapped(change)) {
            self = self.shared_with(&request);
        }
        self.edit().context.config =
            config.map(|config| Arc::new(change(Arc::unwrap_or_clone(config))));
        self
    }

    fn edit(&mut self) -> &mut Inner {
        let inner = Arc::make_mut(&mut self.0);
        inner.cached_source.take();
        inner
    }
}
