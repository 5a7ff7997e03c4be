//! Interceptors: axios's chains of fulfilled and rejected handlers.
//!
//! Request interceptors run newest first, then response interceptors run oldest first, as one chain. An
//! error skips to the next rejected handler, which may recover. A call uses the interceptors that were
//! installed when it began, so you can add or remove them at any time, even from inside a handler.
//!
//! A transform that an interceptor adds runs after the request's or the client's transforms. A call whose
//! future is dropped runs no response interceptor.
//!
//! When a call is sent again with [`Error::resend`] or [`Client::request`], its interceptors run again.
//! They receive the original URL, body, transforms and layers, so that, for example, a URL prefix is not
//! added twice. If an interceptor changes nothing the second time, its earlier change still applies. The
//! headers, params and custom values that interceptors set the first time are still there.
//!
//! A resend always repeats the caller's request, even if what failed was a token request made for it.
//! Resent on the same client, the request uses that client's current defaults. Resent on another client, it
//! keeps the original client's defaults, including the adapter. In both cases, defaults that the call
//! removed stay removed.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{BoxFuture, Client, Config, Error, MaybeSend, MaybeSync, Response, Result};

/// Identifies an interceptor, for [`Chain::eject`]. Ids are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InterceptorId(u64);

enum Handler<I, T> {
    Sync(Box<shared_dyn!(Fn(I) -> Result<T>)>),
    Async(Box<shared_dyn!(Fn(I) -> BoxFuture<'static, Result<T>>)>),
}

/// A pair of handlers for `T`, which is [`Config`] or [`Response`].
///
/// The rejected handler sees errors from earlier in the chain, not those that the fulfilled handler of the
/// same pair returns.
///
/// ```
/// # use axios_core as axios;
/// use axios::interceptor::Interceptor;
/// # fn example(api: axios::Client) {
/// let log = Interceptor::new().rejected(|error| {
///     eprintln!("{error}");
///     Err(error)
/// });
/// api.interceptors().response().add_pair(log);
/// # }
/// ```
#[must_use]
pub struct Interceptor<T> {
    id: InterceptorId,
    fulfilled: Option<Handler<T, T>>,
    rejected: Option<Handler<Error, T>>,
    run_when: Option<Predicate>,
}

type Predicate = Box<shared_dyn!(Fn(&Config) -> bool)>;

impl<T> Interceptor<T> {
    /// Creates a pair with no handlers, which passes values and errors through unchanged.
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = InterceptorId(NEXT.fetch_add(1, Ordering::Relaxed));
        Self { id, fulfilled: None, rejected: None, run_when: None }
    }

    /// Sets the handler for a successful value: the config or the response.
    pub fn fulfilled(
        mut self,
        handler: impl Fn(T) -> Result<T> + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.fulfilled = Some(Handler::Sync(Box::new(handler)));
        self
    }

    /// Sets an async handler for a successful value: the config or the response.
    pub fn fulfilled_async<F>(
        mut self,
        handler: impl Fn(T) -> F + MaybeSend + MaybeSync + 'static, // Do `state.clone()` before an `async move` block.
    ) -> Self
    where
        F: Future<Output = Result<T>> + MaybeSend + 'static,
    {
        self.fulfilled = Some(Handler::Async(Box::new(move |value| Box::pin(handler(value)))));
        self
    }

    /// Sets the handler for an error. It recovers by returning `Ok`.
    pub fn rejected(
        mut self,
        handler: impl Fn(Error) -> Result<T> + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.rejected = Some(Handler::Sync(Box::new(handler)));
        self
    }

    /// Sets an async handler for an error.
    pub fn rejected_async<F>(
        mut self,
        handler: impl Fn(Error) -> F + MaybeSend + MaybeSync + 'static, // Do `state.clone()` before an `async move` block.
    ) -> Self
    where
        F: Future<Output = Result<T>> + MaybeSend + 'static,
    {
        self.rejected = Some(Handler::Async(Box::new(move |error| Box::pin(handler(error)))));
        self
    }

    /// Runs these handlers only if `test` returns `true` for the call's config, as it was at the start of
    /// this chain.
    pub fn run_when(
        mut self,
        test: impl Fn(&Config) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.run_when = Some(Box::new(test));
        self
    }
}

impl<T> Default for Interceptor<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Interceptors in the order in which they were added.
pub(crate) type List<T> = Vec<Arc<Interceptor<T>>>;

impl<T> Interceptor<T> {
    pub(crate) fn id(&self) -> InterceptorId {
        self.id
    }

    /// Runs the fulfilled handler if `state` is `Ok`, and otherwise the rejected handler. If the handler
    /// returns an error, `config` is attached to it.
    pub(crate) async fn run(&self, state: Result<T>, config: &Arc<Config>) -> Result<T> {
        if self.run_when.as_ref().is_some_and(|test| !test(config)) {
            return state;
        }
        let outcome = match (state, &self.fulfilled, &self.rejected) {
            (Ok(value), Some(Handler::Sync(handler)), _) => handler(value),
            (Ok(value), Some(Handler::Async(handler)), _) => handler(value).await,
            (Err(error), _, Some(Handler::Sync(handler))) => handler(error),
            (Err(error), _, Some(Handler::Async(handler))) => handler(error).await,
            (unchanged, ..) => unchanged,
        };
        outcome.map_err(|error| error.with_call_config(config))
    }
}

/// A client's request and response interceptor chains, from [`Client::interceptors`].
#[derive(Clone, Copy, Debug)]
pub struct Interceptors<'a>(pub(crate) &'a Client);

impl<'a> Interceptors<'a> {
    /// The chain that sees each config before it is sent.
    pub fn request(self) -> Chain<'a, Config> {
        Chain { client: self.0, list: |lists| &mut lists.request }
    }

    /// The chain that sees each response or error before the caller does.
    pub fn response(self) -> Chain<'a, Response> {
        Chain { client: self.0, list: |lists| &mut lists.response }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Lists {
    pub(crate) request: List<Config>,
    pub(crate) response: List<Response>,
}

/// A client's list of request interceptors or of response interceptors.
///
/// ```
/// # use axios_core as axios;
/// # fn example(api: axios::Client) {
/// let id = api.interceptors().request().add(|config| Ok(config.header("x-tenant", "acme")));
/// assert!(api.interceptors().request().eject(id));
/// # }
/// ```
pub struct Chain<'a, T> {
    client: &'a Client,
    list: fn(&mut Lists) -> &mut List<T>,
}

impl<T> Chain<'_, T> {
    /// Adds a handler that receives each config or successful response.
    pub fn add(
        &self,
        handler: impl Fn(T) -> Result<T> + MaybeSend + MaybeSync + 'static, // To await, use `add_async`.
    ) -> InterceptorId {
        self.add_pair(Interceptor::new().fulfilled(handler))
    }

    /// Adds an async handler that receives each config or successful response.
    ///
    /// If the handler adds a secret, keep the secret from reaching other origins:
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// # async fn read_key() -> axios::Result<String> { Ok(String::new()) }
    /// api.interceptors().request().add_async(async |config| {
    ///     Ok(config
    ///         .header("x-api-key", read_key().await?)
    ///         .sensitive_headers(["x-api-key"]) // Removed on a redirect to another origin.
    ///         .allow_absolute_urls(false)) // A call's URL cannot replace the base URL.
    /// });
    /// # Ok(()) }
    /// ```
    pub fn add_async<F>(
        &self,
        handler: impl Fn(T) -> F + MaybeSend + MaybeSync + 'static, // Do `state.clone()` before an `async move` block.
    ) -> InterceptorId
    where
        F: Future<Output = Result<T>> + MaybeSend + 'static,
    {
        self.add_pair(Interceptor::new().fulfilled_async(handler))
    }

    /// Adds a handler for errors.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// // A 404 becomes an ordinary response.
    /// api.interceptors().response().catch(|error| match error.response() {
    ///     Some(response) if response.status() == 404 => Ok(response.clone()),
    ///     _ => Err(error),
    /// });
    /// # Ok(()) }
    /// ```
    pub fn catch(
        &self,
        handler: impl Fn(Error) -> Result<T> + MaybeSend + MaybeSync + 'static,
    ) -> InterceptorId {
        self.add_pair(Interceptor::new().rejected(handler))
    }

    /// Adds an async handler for errors.
    pub fn catch_async<F>(
        &self,
        handler: impl Fn(Error) -> F + MaybeSend + MaybeSync + 'static, // Do `state.clone()` before an `async move` block.
    ) -> InterceptorId
    where
        F: Future<Output = Result<T>> + MaybeSend + 'static,
    {
        self.add_pair(Interceptor::new().rejected_async(handler))
    }

    /// Adds an `Interceptor`. Use it to add both a fulfilled and a rejected handler, or to set a `run_when`
    /// condition.
    pub fn add_pair(&self, pair: Interceptor<T>) -> InterceptorId {
        let id = pair.id;
        self.client.change(|state| (self.list)(&mut state.interceptors).push(Arc::new(pair)));
        id
    }

    /// Removes an interceptor. Returns `false` if it was not in this chain.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let id = api.interceptors().request().add(|config| Ok(config.header("x-debug", "1")));
    /// api.get("/users").await?;
    /// api.interceptors().request().eject(id);
    /// # Ok(()) }
    /// ```
    pub fn eject(&self, id: InterceptorId) -> bool {
        self.client.change(|state| {
            let list = (self.list)(&mut state.interceptors);
            let Some(at) = list.iter().position(|pair| pair.id == id) else { return false };
            list.remove(at);
            true
        })
    }

    /// Removes every interceptor of this chain.
    pub fn clear(&self) {
        self.client.change(|state| (self.list)(&mut state.interceptors).clear());
    }
}

impl<T> fmt::Debug for Interceptor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interceptor").field("id", &self.id).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Chain<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain").finish_non_exhaustive()
    }
}
