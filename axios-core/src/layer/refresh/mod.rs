//! The token refresh layer. Concurrent calls that find the token expired share one refresh.

mod accounts;
mod bearer;
mod queued;
mod renewing;
mod replays;
mod token;

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue, StatusCode, Uri};

use accounts::{Account, Accounts, Generation};
use bearer::{Bearer, SendToken};
use queued::QueueTracker;
use renewing::CallerSettings;
pub use token::Token;

use super::Retry;
use crate::extend::{Call, Layer, Next, Owner, SingleFlight};
use crate::formats::scheme::{as_http, same_origin};
use crate::platform::lock;
use crate::{
    BoxFuture, Client, Error, IntoHeaderValue, MaybeSend, MaybeSync, Request, Response, Result,
    parse_url,
};

pub(super) type Fetch = Arc<shared_dyn!(Fn(FetchContext) -> BoxFuture<'static, Result<Token>>)>;
pub(super) type TokenHook = Arc<shared_dyn!(Fn(&Token))>;
type RejectionRule = Arc<shared_dyn!(Fn(&Response) -> bool)>;

/// Middleware that sends `Authorization: Bearer <token>`, and on a 401 fetches a new token and replays the
/// call.
///
/// The token is sent only to one origin: the one set with [`origin`](Self::origin), or else that of the base
/// URL of the layer's [`Owner`]. The `Owner` is the client that the layer was set on. If that client has no
/// base URL, it is the first client derived from it that has one. Clones of a `TokenRefresh` share the token.
///
/// If a request or a child client sets or removes the token's header itself, the layer leaves that request
/// alone. The exception is an interceptor that sets the header to this layer's own token: that token is
/// still refreshed.
///
/// ```
/// # use std::time::Duration;
/// # use axios_core::{Config, Error, layer::{Token, TokenRefresh}};
/// let password = String::from("correct horse");
/// let auth = TokenRefresh::fetch(|api| async move {
///     let response = api.post("/login").form(&[("password", password)]).await?;
///     let token = response.data()["access_token"].as_str().ok_or_else(|| Error::custom("no token"))?;
///     Ok(Token::new(token).expires_in(Duration::from_secs(600)))
/// });
/// let config = Config::new().base_url("https://api.example.com").token_refresh(auth);
/// ```
///
/// # Replays
///
/// A call whose token is rejected is replayed once. It is replayed again, up to ten times in all, if the
/// rejected token had already been replaced, or had worked for other calls. A call whose stream body has
/// been read cannot be replayed, so it gets the 401.
///
/// If a POST was redirected to a GET and the GET was rejected, only the GET is replayed. A browser does not
/// reveal how it followed a redirect, so there a redirected POST gets the 401, unless it has an
/// `Idempotency-Key`.
///
/// # When a refresh fails or is slow
///
/// Calls that need the new token fail with the refresh's error. On that error, `resend()` sends the
/// caller's original request, not the token request.
///
/// A call does not need the new token if the old one is still valid. If the layer was created with
/// [`new`](Self::new), neither does a call that the server has not rejected yet. A call that does not need
/// the new token still waits for a running refresh, for up to 5 s or a quarter of its timeout, whichever is
/// less, and is then sent as it is. So if an early renewal fails, calls continue with the old token until it
/// expires.
///
/// # Cancellation
///
/// A refresh runs until it finishes or reaches its [`timeout`](Self::timeout), even if every call that was
/// waiting for it has been dropped. It continues in a task on your tokio or async-std runtime, or else on a
/// thread. If that runtime shuts down, calls that are waiting on other runtimes finish the refresh.
///
/// # Changing the user
///
/// [`set_token`](Self::set_token), [`sign_in`](Self::sign_in) and [`clear_token`](Self::clear_token) mean
/// that a user has signed in or out. A call that has already passed its interceptors and your own layers
/// keeps the previous user's token, which is no longer renewed.
#[derive(Clone)]
#[must_use]
pub struct TokenRefresh {
    fetch: Fetch,
    /// True if a token must be fetched before any call is sent. False if the layer waits for a 401.
    fetches_first: bool,
    on_token: Option<TokenHook>,
    header: Option<Result<HeaderName>>,
    refused_when: Option<RejectionRule>,
    origin: Option<Result<Uri>>,
    timeout: Duration,
    shared: Arc<Shared>,
}

struct Shared {
    accounts: Mutex<Accounts>,
    /// The running renewals, keyed by the `Generation::number` of the token that each one replaces.
    renewals: SingleFlight<u64, ()>,
    /// Tracks whether the token requests themselves are waiting in a queue, such as the rate limit's.
    queued: QueueTracker,
}

/// The input of the function that fetches a token.
pub(super) struct FetchContext {
    pub(super) client: Client,
    pub(super) refresh_token: Option<String>,
    /// The retry policy of the call that needs the token.
    pub(super) retry: Option<Retry>,
    /// A counter that increases whenever the user sets or clears the credentials.
    pub(super) sign_ins: u64,
}

/// Identifies a `TokenRefresh`. Its clones have the same ID.
#[derive(Clone, Copy, Debug, PartialEq)]
struct RefreshId(usize);

/// A call's state for each `TokenRefresh` that it has passed through. Storing it on the call ensures that the
/// call keeps using the same user's tokens when an outer layer resends the request.
#[derive(Default)]
struct Bearers(Mutex<Vec<Arc<Bearer>>>);

/// Returns the header name and account ID for each `TokenRefresh` that a call has passed through. An
/// account ID survives token renewals, and tells users apart even before they have a token.
pub(crate) fn accounts_of(call: &Call<'_>) -> Vec<(String, u64)> {
    let bearers = lock(&call.state::<Bearers>().0);
    let describe =
        |bearer: &Arc<Bearer>| (bearer.refresh.header_name().to_string(), bearer.account.id);
    bearers.iter().map(describe).collect()
}

impl TokenRefresh {
    /// Creates a layer that fetches a token only after the server has rejected a call, so calls such as
    /// `/login` can be sent without one. The exception is a body that can be sent only once, such as a
    /// stream: for that, the token is fetched first.
    ///
    /// `renew` receives the client that owns this layer, even if a child client's call got the 401. The
    /// calls that `renew` makes are sent without the token. Once started, `renew` runs to completion, even
    /// if every call that was waiting for it is cancelled.
    ///
    /// If `renew` fails with a 400 or 401, [`Error::needs_sign_in`] is true for that error.
    pub fn new<F>(renew: impl Fn(Client) -> F + MaybeSend + MaybeSync + 'static) -> Self
    where
        F: Future<Output = Result<String>> + MaybeSend + 'static,
    {
        let fetch: Fetch = Arc::new(move |context: FetchContext| {
            let renewing = renew(context.client);
            Box::pin(async { renewing.await.map(Token::new).map_err(classify_failure) })
        });
        Self { fetches_first: false, ..Self::with(fetch, None, None) }
    }

    /// Creates a layer that fetches a token before the first call, shortly before the token
    /// [expires](Token::expires_in), and when the server rejects it. If there is no usable token and the
    /// fetch fails, the call fails with the fetch's error.
    ///
    /// What [`new`](Self::new) says about its `renew` callback also applies to `fetch`. The closure is cloned
    /// each time a token is fetched, so it can consume the values that it captures.
    pub fn fetch<F>(
        fetch: impl FnOnce(Client) -> F + Clone + MaybeSend + MaybeSync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Token>> + MaybeSend + 'static,
    {
        let fetch: Fetch = Arc::new(move |context: FetchContext| {
            let fetched = fetch.clone()(context.client);
            Box::pin(async { fetched.await.map_err(classify_failure) })
        });
        Self::with(fetch, None, None)
    }

    pub(super) fn with(
        fetch: Fetch,
        refresh_token: Option<String>,
        on_token: Option<TokenHook>,
    ) -> Self {
        let shared = Shared {
            accounts: Mutex::new(Accounts::new(refresh_token)),
            renewals: SingleFlight::default(),
            queued: QueueTracker::default(),
        };
        Self {
            fetch,
            fetches_first: true,
            on_token,
            header: None,
            refused_when: None,
            origin: None,
            timeout: Duration::from_secs(60),
            shared: Arc::new(shared),
        }
    }

    /// Sends the token as the whole value of this header, with no `Bearer` before it.
    ///
    /// In a browser, only `Authorization` is removed on a redirect to another origin. A token in any other
    /// header is sent to that origin too.
    pub fn header(self, name: impl AsRef<str>) -> Self {
        let name = HeaderName::try_from(name.as_ref()).map_err(|_| {
            Error::bad_option("token_refresh", "its header has a character that no name may")
        });
        Self { header: Some(name), ..self }
    }

    /// Sets the test for whether a response means that the token was rejected. It replaces the default
    /// test, which is status 401. The callback sees an empty body if the response is being streamed, or if
    /// its body could not be read.
    pub fn refused_when(
        self,
        is_refusal: impl Fn(&Response) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { refused_when: Some(Arc::new(is_refusal)), ..self }
    }

    /// Sets the origin that the token is sent to. The default is the origin of the client's base URL.
    ///
    /// Call this if the client has no base URL, and its children use different origins. Otherwise the first
    /// child that has a base URL decides the origin, and children on other origins get no token.
    pub fn origin(self, url: &str) -> Self {
        Self { origin: Some(parse_url(&as_http(url), None)), ..self }
    }

    /// Sets the timeout for fetching a token. The default is 60 s, and zero means no timeout. The timer
    /// restarts if the token request had to wait for a rate limit, and time during which the refresh is not
    /// being polled does not count.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Returns the current access token.
    pub fn token(&self) -> Option<String> {
        self.account().latest().access_token.clone()
    }

    /// Sets the access token, for example after the user signs in. A refresh that is already running will
    /// not overwrite it. The new token may belong to another user, so calls that began with an earlier
    /// token do not get it.
    pub fn set_token(&self, token: impl Into<String>) {
        self.sign_in(Token::new(token));
    }

    /// Like [`set_token`](Self::set_token), but the token can have a lifetime and a refresh token. The
    /// lifetime counts from now.
    ///
    /// Include the user's refresh token whenever there is one. If you omit it from the first `sign_in`, the
    /// layer keeps the refresh token that it was built with, and assumes that it belongs to the same user as
    /// the new access token. If you omit it from a later `sign_in`, [`OAuth2`](super::OAuth2) cannot renew
    /// that user's token.
    ///
    /// This method does not call [`OAuth2::on_token`](super::OAuth2::on_token), so save the refresh token
    /// yourself.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// # use axios::layer::{OAuth2, Token};
    /// let auth = OAuth2::refresh_token("https://id.example.com/token", "app", "").build();
    /// auth.sign_in(Token::new("access").expires_in(Duration::from_secs(600)).with_refresh_token("refresh"));
    /// assert_eq!(auth.token().as_deref(), Some("access"));
    /// ```
    pub fn sign_in(&self, token: Token) {
        lock(&self.shared.accounts).sign_in(&token);
    }

    /// Removes the access token and any refresh token, for example after the user signs out.
    pub fn clear_token(&self) {
        lock(&self.shared.accounts).sign_out();
    }

    fn id(&self) -> RefreshId {
        RefreshId(Arc::as_ptr(&self.shared).addr())
    }

    fn account(&self) -> Arc<Account> {
        lock(&self.shared.accounts).current.clone()
    }

    fn is_signed_in(&self, account: &Arc<Account>) -> bool {
        Arc::ptr_eq(&self.account(), account)
    }

    fn is_rejection(&self, response: &Response) -> bool {
        match &self.refused_when {
            Some(rule) => rule(response),
            None => response.status() == StatusCode::UNAUTHORIZED,
        }
    }

    fn header_name(&self) -> HeaderName {
        match &self.header {
            Some(Ok(name)) => name.clone(),
            _ => AUTHORIZATION,
        }
    }

    fn header_text(&self, token: &str) -> String {
        match token.trim_ascii() {
            token if self.header.is_some() => token.to_owned(),
            "" => "Bearer".to_owned(),
            token => ["Bearer ", token].concat(),
        }
    }

    fn header_value(&self, generation: &Generation) -> Result<Option<HeaderValue>> {
        let Some(token) = &generation.access_token else { return Ok(None) };
        let Some(mut value) = self.header_text(token).into_header_value() else {
            let reason = "it holds a line break or another control character";
            return Err(Error::bad_option(&format!("the header {}", self.header_name()), reason));
        };
        value.set_sensitive(true);
        Ok(Some(value))
    }

    /// Returns true if an interceptor set the header to this layer's own token (or to an empty one, while
    /// the layer has none), as axios code commonly does. Such a header is not a different user's
    /// credentials.
    fn is_own_token_from_interceptor(&self, request: &Request) -> bool {
        let name = self.header_name();
        let Some(value) = request.headers().get(&name) else { return false };
        let is_value = |token: &str| *value == self.header_text(token);
        let account = self.account();
        request.config().is_set_by_interceptor(&name)
            && (account.has_had_token(is_value)
                || (account.latest().access_token.is_none() && is_value("")))
    }

    /// Returns the token's origin if this request should get the token: it is addressed to that origin, and
    /// neither the request nor a child client has set the header itself.
    fn origin_for(&self, request: &Request, owner: Owner<'_>) -> Result<Option<Uri>> {
        self.header.clone().transpose()?;
        if owner.is_header_overridden(&self.header_name())
            && !self.is_own_token_from_interceptor(request)
        {
            return Ok(None);
        }
        let origin = self.origin.clone().transpose()?.or_else(|| owner.origin());
        if origin.is_none() && owner.client().defaults().get_base_url().is_none() {
            let reason = "give the client a base URL, or name the token's origin";
            return Err(Error::bad_option("token_refresh", reason));
        }
        Ok(origin.filter(|origin| request.stays_on(origin)))
    }

    /// Returns true if another `TokenRefresh`, set on the request or on a child client closer to the request,
    /// will fill in the same header.
    fn is_shadowed(&self, request: &Request, next: Next<'_>) -> bool {
        let takes_over = |(other, owner): (&Self, Owner<'_>)| {
            owner.is_nearer_than(next.owner())
                && other.header_name() == self.header_name()
                && other.origin_for(request, owner).is_ok_and(|origin| origin.is_some())
        };
        next.layers().any(takes_over)
    }

    /// Returns the call's state for this layer. The first time that the call reaches this layer, this creates
    /// the state and binds the call to the account that is signed in.
    fn bearer_for(&self, origin: Uri, request: &Request, next: Next<'_>) -> Result<Arc<Bearer>> {
        let mut bearers = lock(&next.call().state::<Bearers>().0);
        if let Some(known) = bearers.iter().find(|bearer| bearer.refresh.id() == self.id()) {
            return Ok(known.clone());
        }
        let clock = request.config().get_adapter().cloned();
        let caller = CallerSettings {
            clock: clock.ok_or_else(|| Error::bad_option("adapter", "none is set"))?,
            retry: next.layers::<Retry>().next().map(|(retry, _)| retry.clone()),
        };
        let bearer = Arc::new(Bearer {
            refresh: self.clone(),
            account: self.account(),
            origin,
            caller,
            state: Mutex::default(),
        });
        next.add_hop_layer(SendToken(bearer.clone()));
        bearers.push(bearer.clone());
        Ok(bearer)
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        if next.call().task_labels().any(|id| self.id() == *id) {
            return self.shared.queued.watch(next.call(), next.run(request)).await;
        }
        if self.is_shadowed(request, next) {
            return next.run(request).await;
        }
        match self.origin_for(request, next.owner())? {
            Some(origin) => self.bearer_for(origin, request, next)?.run(request, next).await,
            None => next.run(request).await,
        }
    }
}

/// Marks a 400 or 401 as `needs_sign_in`, since token endpoints reject a grant with those statuses.
fn classify_failure(error: Error) -> Error {
    match error.status() {
        Some(StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED) => error.with_needs_sign_in(true),
        _ => error,
    }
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
