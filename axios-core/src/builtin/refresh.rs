//! A bearer token that is renewed once, however many calls find it expired.

use std::cell::RefCell;
use std::fmt;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use futures_util::future::{FutureExt, Shared, WeakShared};
use http::header::AUTHORIZATION;
use http::{StatusCode, Uri};

use crate::dispatch::within;
use crate::platform::lock;
use crate::seam::{Layer, Next};
use crate::{
    BoxFuture, Client, Config, Error, MaybeSend, MaybeSync, Request, Response, Result, config, url,
};

type Renew = shared_dyn!(Fn(Client) -> BoxFuture<'static, Result<String>>);
type Renewal = BoxFuture<'static, Result<String>>;

thread_local! {
    /// The refreshes that are being polled, so that their calls on any clone of the client are known.
    static REFRESHING: RefCell<Vec<*const ()>> = const { RefCell::new(Vec::new()) };
}

/// Sends `Authorization: Bearer <token>`, and on a 401 gets a new token and replays the call once.
///
/// The token goes only to the origin of the client's base URL, or to [`origin`](Self::origin).
/// A request that sets or removes `Authorization` itself is left alone. Clones share the token.
///
/// ```
/// # use axios_core::{Config, layer::TokenRefresh};
/// let refresh = TokenRefresh::new(|api| async move {
///     api.post("/token").form(&[("grant_type", "refresh_token")]).await?.json()
/// });
/// let config = Config::new().base_url("https://api.example.com").token_refresh(refresh);
/// ```
#[derive(Clone)]
#[must_use]
pub struct TokenRefresh {
    renew: Arc<Renew>,
    origin: Option<Result<Uri>>,
    timeout: Duration,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    token: Option<String>,
    /// Counts changes of token and finished refreshes, so a late 401 can tell that it is stale.
    generation: u64,
    /// Why the last refresh failed, if it did.
    failure: Option<Error>,
    /// Weak, so that a refresh which nobody waits for is dropped.
    running: Option<WeakShared<Renewal>>,
}

impl TokenRefresh {
    /// `renew` gets a new token. It is handed the calling client, with this layer turned off.
    pub fn new<F>(renew: impl Fn(Client) -> F + MaybeSend + MaybeSync + 'static) -> Self
    where
        F: Future<Output = Result<String>> + MaybeSend + 'static,
    {
        let renew = Arc::new(move |client| Box::pin(renew(client)) as Renewal);
        Self { renew, origin: None, timeout: Duration::from_secs(60), state: Arc::default() }
    }

    /// Names the origin that the token is for, when that is not the base URL's.
    pub fn origin(self, url: &str) -> Self {
        Self { origin: Some(url::parse(url, None).map(|target| target.uri)), ..self }
    }

    /// Bounds a refresh; 60 s by default. Zero means none.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The present token.
    pub fn token(&self) -> Option<String> {
        lock(&self.state).token.clone()
    }

    /// Sets the token, as after signing in. A refresh that is running will not overwrite it.
    pub fn set_token(&self, token: impl Into<String>) {
        lock(&self.state).settle(Some(token.into()), None);
    }

    /// Forgets the token, as after signing out.
    pub fn clear_token(&self) {
        lock(&self.state).settle(None, None);
    }

    pub(super) fn identity(&self) -> (*const (), u64) {
        (Arc::as_ptr(&self.state).cast(), lock(&self.state).generation)
    }

    pub(crate) fn follows_base(&self) -> bool {
        self.origin.is_none()
    }

    fn is_for(&self, url: &Uri, config: &Config, next: Next<'_>) -> Result<bool> {
        match &self.origin {
            Some(origin) => Ok(url::same_origin(origin.as_ref().map_err(Error::clone)?, url)),
            None if config.defaults().is_some_and(|it| it.base_url().is_some()) => {
                let base = config
                    .defaults()
                    .and_then(|it| crate::credentials::base_origin(it, config, next.adapter()));
                Ok(base.is_some_and(|base| url::same_origin(&base, url)))
            }
            None => {
                let fault = "give the client a base URL, or name the token's origin";
                Err(Error::bad_option("token_refresh", fault))
            }
        }
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let config = request.config();
        let has_own = config.own().is_some_and(|own| {
            own.auth.is_given() || own.headers.names(&AUTHORIZATION, Some(request.method()))
        });
        let exempt = has_own
            || next.client().refreshing
            || REFRESHING.with_borrow(|running| running.contains(&self.identity().0));
        if exempt || !self.is_for(request.url(), config, next)? {
            return next.run(request).await;
        }
        let (token, generation) = {
            let state = lock(&self.state);
            (state.token.clone(), state.generation)
        };
        let response = next.run(&bearing(request, token)?).await?;
        // A 401 from beyond a redirect says nothing about this token.
        if response.status() != StatusCode::UNAUTHORIZED
            || !self.is_for(response.url(), config, next)?
        {
            return Ok(response);
        }
        match self.newer_than(generation, next).await? {
            Some(token) if request.body().is_replayable() => {
                drop(response);
                next.run(&bearing(request, Some(token))?).await
            }
            _ => Ok(response),
        }
    }

    /// The token that follows the one of `generation`, refreshing only if nobody has yet.
    async fn newer_than(&self, generation: u64, next: Next<'_>) -> Result<Option<String>> {
        let running = {
            let mut state = lock(&self.state);
            match state.running.as_ref().and_then(WeakShared::upgrade) {
                Some(running) => running,
                None if state.generation != generation => {
                    return state.failure.clone().map_or(Ok(state.token.clone()), Err);
                }
                None => {
                    let running = self.start(generation, next);
                    state.running = running.downgrade();
                    running
                }
            }
        };
        running.await?;
        Ok(self.token())
    }

    fn start(&self, generation: u64, next: Next<'_>) -> Shared<Renewal> {
        let client = Client { refreshing: true, ..next.client().clone() };
        let (this, clock) = (self.clone(), next.call.adapter.clone());
        let renewal: Renewal = Box::pin(async move {
            let mut renewing = pin!(async { (this.renew)(client).await });
            let marked = pin!(poll_fn(|cx| {
                REFRESHING.with_borrow_mut(|running| running.push(this.identity().0));
                // A panic would otherwise spread to every waiter, on whatever task it runs.
                let polled = catch_unwind(AssertUnwindSafe(|| renewing.as_mut().poll(cx)));
                REFRESHING.with_borrow_mut(Vec::pop);
                polled.unwrap_or_else(|_| {
                    Poll::Ready(Err(Error::custom("the token refresh panicked")))
                })
            }));
            let limit = Some(this.timeout).filter(|limit| !limit.is_zero());
            let outcome =
                within(limit, "token refresh timeout", &Config::new(), &*clock, marked).await;
            // As it is, the error's config would hold this very state, and neither would be freed.
            let failure =
                outcome.clone().err().map(|error| error.with_config_mapped(Config::detached));
            let mut state = lock(&this.state);
            if state.generation == generation {
                let token = outcome.clone().ok().or(state.token.take());
                state.settle(token, failure);
            }
            outcome
        });
        renewal.shared()
    }
}

impl State {
    fn settle(&mut self, token: Option<String>, failure: Option<Error>) {
        *self = Self { token, failure, generation: self.generation + 1, running: None };
    }
}

fn bearing(request: &Request, token: Option<String>) -> Result<Request> {
    let mut request = request.clone();
    if let Some(token) = token {
        request.headers_mut().insert(AUTHORIZATION, config::bearer(&token)?);
    }
    Ok(request)
}

impl Layer for TokenRefresh {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(self.run(request, next))
    }
}

impl fmt::Debug for TokenRefresh {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenRefresh").finish_non_exhaustive()
    }
}
