//! A bearer token that is renewed once, however many calls find it expired.

mod queued;
mod tokens;

use std::fmt;
use std::future::pending;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{Either, FutureExt, select};
use http::header::AUTHORIZATION;
use http::{StatusCode, Uri};

use queued::Queued;
use tokens::{Generation, Tokens};

use crate::adapter::Adapter;
use crate::extend::{Call, Layer, Next, Owner, SingleFlight};
use crate::platform::lock;
use crate::{
    BoxFuture, Client, Error, ErrorKind, IntoHeaderValue, MaybeSend, MaybeSync, Request, Response,
    Result, parse_url,
};

type Renew = shared_dyn!(Fn(Client) -> BoxFuture<'static, Result<String>>);

/// Sends `Authorization: Bearer <token>`, and on a 401 gets a new token and replays the call once.
///
/// The refresh belongs to its [`Owner`]: the client that it was set on, or the first descendant
/// with a base URL. The token goes only to the origin of that base URL, or to
/// [`origin`](Self::origin). A request or a child client that sets or removes `Authorization`
/// itself is left alone. Clones share the token.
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
    tokens: Arc<Mutex<Tokens>>,
    /// By the number of the generation that is being renewed.
    renewals: SingleFlight<u64, ()>,
    /// For the refresh's own calls.
    queued: Arc<Queued>,
}

/// The same for a refresh and its clones.
#[derive(Clone, Copy, Debug, PartialEq)]
struct RefreshId(usize);

/// The token that a call last used from each refresh. It ties the call to that account when a
/// layer further out sends it again.
#[derive(Default)]
struct Used(Mutex<Vec<(RefreshId, Arc<Generation>)>>);

impl TokenRefresh {
    /// `renew` gets a new token. It is handed the client that owns the refresh, whichever call met
    /// the 401, and its own calls go without the token. Once begun it runs to its end, even if
    /// every call that waited for it is cancelled.
    pub fn new<F>(renew: impl Fn(Client) -> F + MaybeSend + MaybeSync + 'static) -> Self
    where
        F: Future<Output = Result<String>> + MaybeSend + 'static,
    {
        let renew = Arc::new(move |client| Box::pin(renew(client)) as BoxFuture<'static, _>);
        Self {
            renew,
            origin: None,
            timeout: Duration::from_secs(60),
            tokens: Arc::default(),
            renewals: SingleFlight::default(),
            queued: Arc::default(),
        }
    }

    /// Names the origin that the token is for, when that is not the base URL's.
    pub fn origin(self, url: &str) -> Self {
        Self { origin: Some(parse_url(url, None)), ..self }
    }

    /// Bounds a refresh; 60 s by default. Zero means none. The time starts again if the refresh has
    /// had to wait for a rate limit.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The present token.
    pub fn token(&self) -> Option<String> {
        lock(&self.tokens).current.token.clone()
    }

    /// Sets the token, as after signing in. A refresh that is running will not overwrite it. It
    /// may be another account's, so a call that was sent with an earlier token is not replayed
    /// with it.
    pub fn set_token(&self, token: impl Into<String>) {
        let token = token.into();
        lock(&self.tokens).set(Some(token));
    }

    /// Forgets the token, as after signing out.
    pub fn clear_token(&self) {
        lock(&self.tokens).set(None);
    }

    /// A number for whom a call is made. It stays the same as a token is renewed, and no other
    /// account or refresh has it.
    pub fn account(&self, call: &Call<'_>) -> u64 {
        self.generation_for(call).account
    }

    fn id(&self) -> RefreshId {
        RefreshId(Arc::as_ptr(&self.tokens).addr())
    }

    /// The newest token of the account under which the call first came here.
    fn generation_for(&self, call: &Call<'_>) -> Arc<Generation> {
        let current = lock(&self.tokens).current.clone();
        let mut used = lock(&call.state::<Used>().0);
        match used.iter_mut().find(|(id, _)| *id == self.id()) {
            Some((_, earlier)) if earlier.account != current.account => return earlier.clone(),
            Some((_, earlier)) => earlier.clone_from(&current),
            None => used.push((self.id(), current.clone())),
        }
        current
    }

    /// The token's origin, if the request goes there and has no credentials from nearer by.
    fn origin_for(&self, request: &Request, owner: Owner<'_>) -> Result<Option<Uri>> {
        if owner.is_overridden() {
            return Ok(None);
        }
        let origin = self.origin.clone().transpose()?.or_else(|| owner.origin());
        if origin.is_none() && owner.client().defaults().get_base_url().is_none() {
            let fault = "give the client a base URL, or name the token's origin";
            return Err(Error::bad_option("token_refresh", fault));
        }
        Ok(origin.filter(|origin| request.stays_on(origin)))
    }

    /// Whether a nearer refresh has a token for the request.
    fn stands_aside(&self, request: &Request, next: Next<'_>) -> bool {
        let takes_over = |(other, owner): (&Self, Owner<'_>)| {
            owner.is_nearer_than(next.owner())
                && other.origin_for(request, owner).is_ok_and(|origin| origin.is_some())
        };
        next.layers().any(takes_over)
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        if next.call().task_labels().any(|id| self.id() == *id) {
            return self.queued.watch(next.call(), next.run(request)).await;
        }
        if self.stands_aside(request, next) {
            return next.run(request).await;
        }
        let Some(origin) = self.origin_for(request, next.owner())? else {
            return next.run(request).await;
        };
        let sent = self.generation_for(next.call());
        let replay = next.replay();
        let response = replay.run(&bearing(request.clone(), &sent)?).await?;
        // A 401 from beyond a redirect to another origin says nothing about this token.
        let is_about_token =
            response.request().stays_on(&origin) && same_origin(response.url(), &origin);
        if response.status() != StatusCode::UNAUTHORIZED || !is_about_token {
            return Ok(response);
        }
        self.renew_after(&sent, next).await?;
        let newer = self.generation_for(next.call());
        match replay.again(request) {
            Some(again) if newer.token.is_some() && !Arc::ptr_eq(&newer, &sent) => {
                drop(response);
                replay.run(&bearing(again, &newer)?).await
            }
            _ => Ok(response),
        }
    }

    /// Waits for the refresh of a token that was refused, and starts it only if nobody has yet.
    async fn renew_after(&self, refused: &Arc<Generation>, next: Next<'_>) -> Result<()> {
        let current = lock(&self.tokens).current.clone();
        // After a `set_token`, only the end of a running refresh tells whether that was its doing.
        let expired = if current.account == refused.account { &current } else { refused };
        let renewing = async {
            if Arc::ptr_eq(&current, refused) {
                let renewal = self.renewal_of(refused.clone(), next);
                self.renewals.run_to_end(refused.number, next.call(), renewal).await;
            } else {
                self.renewals.follow(&expired.number, next.call()).await;
            }
        };
        // A waiter has a timer of its own, since the runtime that began the refresh may have stopped.
        if let Err(timed_out) = self.bounded(next.adapter(), renewing).await {
            lock(&self.tokens).renewed(expired, &Err(timed_out));
        }
        let has_newer = expired.token != refused.token;
        match (expired.failure.get(), refused.failure.get()) {
            (Some(failure), _) => Err(failure.clone()),
            (None, Some(failure)) if !has_newer => Err(failure.clone()),
            _ => Ok(()),
        }
    }

    /// The client to hand to the function. A descendant does not get the job by having a base URL
    /// somewhere other than the named origin, where the function would send its secret.
    fn runner<'a>(&self, owner: Owner<'a>) -> Owner<'a> {
        let Some(Ok(named)) = &self.origin else { return owner };
        let defaults = owner.client().defaults();
        let base =
            defaults.get_base_url().and_then(|base| parse_url(base, Some(&named.to_string())).ok());
        if base.is_some_and(|base| same_origin(&base, named)) { owner } else { owner.original() }
    }

    fn renewal_of(&self, expired: Arc<Generation>, next: Next<'_>) -> BoxFuture<'static, ()> {
        let this = self.clone();
        let clock = next.call().shared_adapter();
        self.runner(next.owner()).task(self.id(), async move |client| {
            // Another refresh may have begun and ended since this one was found to be due.
            if !Arc::ptr_eq(&lock(&this.tokens).current, &expired) {
                return;
            }
            // A panic would otherwise spread to every waiter, on whatever task it runs.
            let renewing = AssertUnwindSafe(async { (this.renew)(client).await }).catch_unwind();
            let outcome = match this.bounded(&*clock, renewing).await {
                Ok(Ok(outcome)) => outcome,
                Ok(Err(_)) => Err(Error::custom("the token refresh panicked")),
                Err(timed_out) => Err(timed_out),
            };
            lock(&this.tokens).renewed(&expired, &outcome);
        })
    }

    async fn bounded<T>(&self, clock: &dyn Adapter, work: impl Future<Output = T>) -> Result<T> {
        if let Either::Left((output, _)) = select(pin!(work), pin!(self.alarm(clock))).await {
            return Ok(output);
        }
        let limit = self.timeout.as_micros().div_ceil(1000);
        Err(Error::new(ErrorKind::Timeout, format!("token refresh timeout of {limit}ms exceeded")))
    }

    async fn alarm(&self, clock: &dyn Adapter) {
        if self.timeout.is_zero() {
            return pending().await;
        }
        loop {
            let waits_before = self.queued.ended();
            clock.alarm(self.timeout).await;
            if !self.queued.is_waiting() && self.queued.ended() == waits_before {
                return;
            }
        }
    }
}

fn same_origin(a: &Uri, b: &Uri) -> bool {
    a.scheme() == b.scheme() && a.authority() == b.authority()
}

fn bearing(mut request: Request, generation: &Generation) -> Result<Request> {
    let Some(token) = &generation.token else { return Ok(request) };
    let Some(mut value) = format!("Bearer {}", token.trim_ascii()).into_header_value() else {
        let fault = "it holds a line break or another control character";
        return Err(Error::bad_option("the header authorization", fault));
    };
    value.set_sensitive(true);
    request.headers_mut().insert(AUTHORIZATION, value);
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
