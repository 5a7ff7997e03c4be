//! A token that is renewed once, however many calls find it expired.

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
use queued::Queued;
use renewing::Caller;
pub use token::Token;

use super::Retry;
use crate::extend::{Call, Layer, Next, Owner, SingleFlight};
use crate::formats::scheme::{as_http, same_origin};
use crate::platform::lock;
use crate::{
    BoxFuture, Client, Error, IntoHeaderValue, MaybeSend, MaybeSync, Request, Response, Result,
    parse_url,
};

pub(super) type Fetch = Arc<shared_dyn!(Fn(Fetching) -> BoxFuture<'static, Result<Token>>)>;
pub(super) type TokenHook = Arc<shared_dyn!(Fn(&Token))>;
type RefusalRule = Arc<shared_dyn!(Fn(&Response) -> bool)>;

/// Sends `Authorization: Bearer <token>`, and on a 401 gets a new token and replays the call.
///
/// The refresh belongs to its [`Owner`]: the client that it was set on, or the first descendant
/// with a base URL. The token goes only to the origin of that base URL, or to
/// [`origin`](Self::origin). A request or a child client that sets or removes `Authorization`
/// itself is left alone. Clones share the token.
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
#[derive(Clone)]
#[must_use]
pub struct TokenRefresh {
    fetch: Fetch,
    /// Whether no call goes without a token.
    fetches_first: bool,
    on_token: Option<TokenHook>,
    header: Option<Result<HeaderName>>,
    refused_when: Option<RefusalRule>,
    origin: Option<Result<Uri>>,
    timeout: Duration,
    shared: Arc<Shared>,
}

struct Shared {
    accounts: Mutex<Accounts>,
    /// By the number of the generation that is being renewed.
    renewals: SingleFlight<u64, ()>,
    /// For the refresh's own calls.
    queued: Queued,
}

/// What the function that fetches a token is handed.
pub(super) struct Fetching {
    pub(super) client: Client,
    pub(super) refresh_token: Option<String>,
    /// That of the call which needs the token.
    pub(super) retry: Option<Retry>,
    /// Goes up whenever the user sets or clears the credentials.
    pub(super) sign_ins: u64,
}

/// The same for a refresh and its clones.
#[derive(Clone, Copy, Debug, PartialEq)]
struct RefreshId(usize);

/// A call's hold on each refresh. It ties the call to one account when a layer further out sends it
/// again.
#[derive(Default)]
struct Bearers(Mutex<Vec<Arc<Bearer>>>);

/// The account of each refresh that a call has passed, with its header. It stays the same while the
/// token changes, and tells calls apart before they have one.
pub(crate) fn accounts_of(call: &Call<'_>) -> Vec<(String, u64)> {
    let bearers = lock(&call.state::<Bearers>().0);
    let describe =
        |bearer: &Arc<Bearer>| (bearer.refresh.header_name().to_string(), bearer.account.id);
    bearers.iter().map(describe).collect()
}

impl TokenRefresh {
    /// Gets a token only once the server has refused a call, so calls such as a `/login` go without
    /// one. The exception is a body that can be sent only once, for which it is fetched first.
    ///
    /// `renew` is handed the client that owns the refresh, whichever call met the 401, and its own
    /// calls go without the token. Once begun it runs to its end, even if every call that waited for
    /// it is cancelled.
    pub fn new<F>(renew: impl Fn(Client) -> F + MaybeSend + MaybeSync + 'static) -> Self
    where
        F: Future<Output = Result<String>> + MaybeSend + 'static,
    {
        let fetch: Fetch = Arc::new(move |fetching: Fetching| {
            let renewing = renew(fetching.client);
            Box::pin(async { renewing.await.map(Token::new).map_err(judge_failure) })
        });
        Self { fetches_first: false, ..Self::with(fetch, None, None) }
    }

    /// Fetches a token before the first call, shortly before it [expires](Token::expires_in), and
    /// when the server refuses it. A call for which no token can be had fails with the reason.
    ///
    /// `fetch` runs as the function of [`new`](Self::new) does. It is cloned each time, so it may use
    /// up what it captures.
    pub fn fetch<F>(
        fetch: impl FnOnce(Client) -> F + Clone + MaybeSend + MaybeSync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Token>> + MaybeSend + 'static,
    {
        let fetch: Fetch = Arc::new(move |fetching: Fetching| {
            let fetched = fetch.clone()(fetching.client);
            Box::pin(async { fetched.await.map_err(judge_failure) })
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
            queued: Queued::default(),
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
    /// A browser takes any header but `Authorization` along when the API redirects to another origin.
    pub fn header(self, name: impl AsRef<str>) -> Self {
        let name = HeaderName::try_from(name.as_ref()).map_err(|_| {
            Error::bad_option("token_refresh", "its header has a character that no name may")
        });
        Self { header: Some(name), ..self }
    }

    /// Says which answers mean that the token is no good, in place of the status 401. A response that
    /// is being streamed, or whose body could not be read, looks empty.
    pub fn refused_when(
        self,
        is_refusal: impl Fn(&Response) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { refused_when: Some(Arc::new(is_refusal)), ..self }
    }

    /// Names the origin that the token is for, when that is not the base URL's.
    pub fn origin(self, url: &str) -> Self {
        Self { origin: Some(parse_url(&as_http(url), None)), ..self }
    }

    /// Bounds a refresh; 60 s by default. Zero means none. The time starts again if the refresh has
    /// had to wait for a rate limit.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The present token.
    pub fn token(&self) -> Option<String> {
        self.account().latest().access_token.clone()
    }

    /// Sets the token, as after signing in. A refresh that is running will not overwrite it. It
    /// may be another account's, so a call that began with an earlier token does not get it.
    pub fn set_token(&self, token: impl Into<String>) {
        self.sign_in(Token::new(token));
    }

    /// As [`set_token`](Self::set_token), with a lifetime and a refresh token. The lifetime counts
    /// from now.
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

    /// Forgets the token and any refresh token, as after signing out.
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

    fn is_refusal(&self, response: &Response) -> bool {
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
            let fault = "it holds a line break or another control character";
            return Err(Error::bad_option(&format!("the header {}", self.header_name()), fault));
        };
        value.set_sensitive(true);
        Ok(Some(value))
    }

    /// Whether an interceptor has put on this refresh's own token, or the lack of one, as is the habit
    /// with axios. That is no other identity.
    fn is_put_on_by_interceptor(&self, request: &Request) -> bool {
        let name = self.header_name();
        let Some(value) = request.headers().get(&name) else { return false };
        let is_value = |token: &str| *value == self.header_text(token);
        let account = self.account();
        request.config().is_set_by_interceptor(&name)
            && (account.has_had(is_value)
                || (account.latest().access_token.is_none() && is_value("")))
    }

    /// The token's origin, if the request goes there and has no credentials from nearer by.
    fn origin_for(&self, request: &Request, owner: Owner<'_>) -> Result<Option<Uri>> {
        self.header.clone().transpose()?;
        if owner.is_header_overridden(&self.header_name())
            && !self.is_put_on_by_interceptor(request)
        {
            return Ok(None);
        }
        let origin = self.origin.clone().transpose()?.or_else(|| owner.origin());
        if origin.is_none() && owner.client().defaults().get_base_url().is_none() {
            let fault = "give the client a base URL, or name the token's origin";
            return Err(Error::bad_option("token_refresh", fault));
        }
        Ok(origin.filter(|origin| request.stays_on(origin)))
    }

    /// Whether a nearer refresh has a token for the same header.
    fn stands_aside(&self, request: &Request, next: Next<'_>) -> bool {
        let takes_over = |(other, owner): (&Self, Owner<'_>)| {
            owner.is_nearer_than(next.owner())
                && other.header_name() == self.header_name()
                && other.origin_for(request, owner).is_ok_and(|origin| origin.is_some())
        };
        next.layers().any(takes_over)
    }

    /// The first time that a call comes here, it is tied to whoever is signed in.
    fn bearer_for(&self, origin: Uri, request: &Request, next: Next<'_>) -> Result<Arc<Bearer>> {
        let mut bearers = lock(&next.call().state::<Bearers>().0);
        if let Some(known) = bearers.iter().find(|bearer| bearer.refresh.id() == self.id()) {
            return Ok(known.clone());
        }
        let clock = request.config().get_adapter().cloned();
        let caller = Caller {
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
        if self.stands_aside(request, next) {
            return next.run(request).await;
        }
        match self.origin_for(request, next.owner())? {
            Some(origin) => self.bearer_for(origin, request, next)?.run(request, next).await,
            None => next.run(request).await,
        }
    }
}

/// A token endpoint refuses a grant with 400 or 401.
fn judge_failure(error: Error) -> Error {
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
