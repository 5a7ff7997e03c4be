//! Interceptors: axios's chains of fulfilled and rejected handlers.
//!
//! Request interceptors run newest first, and response interceptors oldest first, as one chain.
//! An error skips to the next rejected handler, which may recover. A call keeps the chain that
//! it began with, so the lists can be changed at any time, even from inside a handler.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{BoxFuture, Client, Config, Error, MaybeSend, MaybeSync, Response, Result};

/// Names an interceptor, for [`Chain::eject`]. Ids are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InterceptorId(u64);

enum Handler<I, T> {
    Sync(Box<shared_dyn!(Fn(I) -> Result<T>)>),
    Async(Box<shared_dyn!(Fn(I) -> BoxFuture<'static, Result<T>>)>),
}

/// A pair of handlers for `T`, which is [`Config`] or [`Response`].
///
/// The rejected handler sees errors from earlier in the chain, not those of its own pair.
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
    /// A pair that passes everything on.
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = InterceptorId(NEXT.fetch_add(1, Ordering::Relaxed));
        Self { id, fulfilled: None, rejected: None, run_when: None }
    }

    /// Sets the handler for a value.
    pub fn fulfilled(
        mut self,
        handler: impl Fn(T) -> Result<T> + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.fulfilled = Some(Handler::Sync(Box::new(handler)));
        self
    }

    /// Sets an async handler for a value.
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

    /// Runs the pair only for calls whose config, as it enters this chain, passes the test.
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

    /// Takes one step down a chain. An error that a handler gives becomes that of `config`.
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
        outcome.map_err(|error| error.of_call(config))
    }
}

/// A client's two chains, from [`Client::interceptors`].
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

/// One of a client's chains.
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
    /// Adds a handler for values.
    pub fn add(
        &self,
        handler: impl Fn(T) -> Result<T> + MaybeSend + MaybeSync + 'static, // To await, use `add_async`.
    ) -> InterceptorId {
        self.add_pair(Interceptor::new().fulfilled(handler))
    }

    /// Adds an async handler for values.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// # async fn read_key() -> axios::Result<String> { Ok(String::new()) }
    /// api.interceptors().request().add_async(async |config| Ok(config.header("x-api-key", read_key().await?)));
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

    /// Adds a pair of handlers, or one with `run_when`.
    pub fn add_pair(&self, pair: Interceptor<T>) -> InterceptorId {
        let id = pair.id;
        self.client.change(|state| (self.list)(&mut state.interceptors).push(Arc::new(pair)));
        id
    }

    /// Removes an interceptor, and says whether it was there.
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
