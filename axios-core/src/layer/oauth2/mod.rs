//! The two grants of OAuth 2 that need no browser: sections 4.4 and 6 of RFC 6749.

mod backoff;
mod reply;

use std::fmt;
use std::sync::{Arc, Mutex};

use http::header::{ACCEPT, PROXY_AUTHORIZATION, USER_AGENT};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use backoff::{Backoff, Try};

use super::refresh::{Fetch, Fetching, TokenHook};
use super::{Attempt, Token, TokenRefresh};
use crate::adapter::{Adapter, Capability};
use crate::{
    Client, ClientBuilder, Config, Error, IntoHeaderValue, MaybeSend, MaybeSync, ProxyChoice,
    Result, Stage,
};

/// Makes a [`TokenRefresh`] that gets its tokens from an OAuth 2 token endpoint.
///
/// The token request goes through the API client's adapter and proxy, and is retried as its calls
/// are where that is safe. It has that client's `User-Agent`, but none of its other headers, params,
/// interceptors or layers.
///
/// After a `Retry-After`, or three failures in a row, the endpoint gets a pause. Calls that need a token
/// meanwhile fail with the last error.
///
/// ```
/// # use axios_core::{Config, layer::OAuth2};
/// let auth = OAuth2::client_credentials("https://id.example.com/token", "app", "secret")
///     .scope("orders.read")
///     .param("audience", "https://api.example.com")
///     .build();
/// let config = Config::new().base_url("https://api.example.com").token_refresh(auth);
/// ```
#[derive(Clone)]
#[must_use]
pub struct OAuth2 {
    url: String,
    grant: Grant,
    client_id: String,
    client_secret: Option<String>,
    placement: Placement,
    scopes: Vec<String>,
    params: Vec<(String, String)>,
    headers: Config,
    /// The one to begin with. Later ones belong to the account.
    refresh_token: Option<String>,
    on_token: Option<TokenHook>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Grant {
    ClientCredentials,
    RefreshToken,
}

/// Where the client's secret goes.
#[derive(Clone, Copy)]
enum Placement {
    Basic,
    RawBasic,
    Body,
}

impl OAuth2 {
    /// For a program that calls an API as itself. The URL may be relative to the API's base.
    pub fn client_credentials(
        token_url: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        Self::new(Grant::ClientCredentials, token_url.into(), client_id.into())
            .client_secret(client_secret)
    }

    /// For a program that acts for a user who has signed in. If the server rotates the refresh token,
    /// the new one is used next; save it with [`on_token`](Self::on_token).
    ///
    /// After the server has said that it is no longer valid, or [`TokenRefresh::clear_token`], calls fail with
    /// [`Error::needs_sign_in`] until [`TokenRefresh::sign_in`] brings another.
    pub fn refresh_token(
        token_url: impl Into<String>,
        client_id: impl Into<String>,
        refresh_token: impl Into<String>,
    ) -> Self {
        let refresh_token = Some(refresh_token.into()).filter(|token| !token.is_empty());
        Self { refresh_token, ..Self::new(Grant::RefreshToken, token_url.into(), client_id.into()) }
    }

    fn new(grant: Grant, url: String, client_id: String) -> Self {
        Self {
            url,
            grant,
            client_id,
            client_secret: None,
            placement: Placement::Basic,
            scopes: Vec::new(),
            params: Vec::new(),
            headers: Config::new(),
            refresh_token: None,
            on_token: None,
        }
    }

    /// Sets the client's secret. It is sent by Basic authentication, and form-encoded first as the
    /// standard asks. Without one, the client's id goes in the body.
    pub fn client_secret(self, client_secret: impl Into<String>) -> Self {
        Self { client_secret: Some(client_secret.into()), ..self }
    }

    /// Sends the id and the secret by Basic authentication as they are, for a server that does not
    /// decode them.
    pub fn raw_basic(self) -> Self {
        Self { placement: Placement::RawBasic, ..self }
    }

    /// Sends the id and the secret in the body, which is `client_secret_post` to OpenID Connect.
    pub fn secret_in_body(self) -> Self {
        Self { placement: Placement::Body, ..self }
    }

    /// Adds a scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        self
    }

    /// Adds a field to the token request, such as `audience` or `resource`. A `grant_type` takes the
    /// place of the usual one, as for the password grant.
    pub fn param(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.params.push((name.into(), value.into()));
        self
    }

    /// Sets a header on the token request, such as a gateway's key. It is treated as a secret.
    pub fn header(mut self, name: impl AsRef<str>, value: impl IntoHeaderValue) -> Self {
        self.headers = self.headers.header(&name, value).sensitive_headers([name]);
        self
    }

    /// Calls a hook with each new token, even if every call that waited for it has been cancelled.
    /// A token that arrives after its user has signed out is dropped instead.
    pub fn on_token(self, hook: impl Fn(&Token) + MaybeSend + MaybeSync + 'static) -> Self {
        Self { on_token: Some(Arc::new(hook)), ..self }
    }

    /// Makes the layer, for `token_refresh`.
    pub fn build(mut self) -> TokenRefresh {
        let refresh_token = self.refresh_token.take();
        let on_token = self.on_token.take();
        let endpoint = Arc::new((self, Mutex::<Backoff>::default()));
        let fetch: Fetch = Arc::new(move |fetching| {
            let endpoint = endpoint.clone();
            Box::pin(async move { endpoint.0.fetch(fetching, &endpoint.1).await })
        });
        TokenRefresh::with(fetch, refresh_token, on_token)
    }

    async fn fetch(&self, fetching: Fetching, backoff: &Mutex<Backoff>) -> Result<Token> {
        if self.grant == Grant::RefreshToken && fetching.refresh_token.is_none() {
            let error = Error::custom("there is no refresh token, so the user must sign in");
            return Err(error.with_needs_sign_in(true));
        }
        let adapter = fetching.client.defaults().get_adapter().cloned();
        let adapter = adapter.ok_or_else(|| Error::bad_option("adapter", "none is set"))?;
        // An old error is no verdict on the refresh token now.
        let may_need_sign_in = self.grant != Grant::RefreshToken;
        let mut this_try = Try::begin(backoff, &*adapter, fetching.sign_ins).map_err(|error| {
            let needs_sign_in = may_need_sign_in && error.needs_sign_in();
            error.with_needs_sign_in(needs_sign_in)
        })?;
        let outcome = self.request_token(fetching, adapter.clone()).await;
        this_try.failure = outcome.as_ref().err().cloned();
        outcome
    }

    async fn request_token(&self, fetching: Fetching, adapter: Arc<dyn Adapter>) -> Result<Token> {
        let Fetching { client, refresh_token, retry, .. } = fetching;
        let mut form = Vec::new();
        match (self.grant, &refresh_token) {
            (Grant::RefreshToken, Some(token)) => {
                form.extend([("grant_type", "refresh_token"), ("refresh_token", token)]);
            }
            _ => form.push(("grant_type", "client_credentials")),
        }
        let scope = self.scopes.join(" ");
        if !scope.is_empty() {
            form.push(("scope", &scope));
        }
        form.retain(|(usual, _)| self.params.iter().all(|(name, _)| name != usual));
        form.extend(self.params.iter().map(|(name, value)| (name.as_str(), value.as_str())));

        let mut request = self.bare_client(&client, adapter)?.post(&self.url);
        let id = &self.client_id;
        match (&self.client_secret, self.placement) {
            (None, _) => form.push(("client_id", id)),
            (Some(secret), Placement::Body) => {
                form.extend([("client_id", &**id), ("client_secret", secret)])
            }
            (Some(secret), Placement::RawBasic) => request = request.basic_auth(id, secret),
            (Some(secret), Placement::Basic) => {
                request = request.basic_auth(form_encoded(id), form_encoded(secret));
            }
        }
        let grant = self.grant;
        if let Some(retry) = retry {
            // The token is for every call, so no single one's hurry may cut its request off.
            let retry = retry.attempt_timeout(std::time::Duration::ZERO);
            request = request.layer(retry.when(move |attempt| may_repeat(grant, attempt)));
        }
        let response = request.form(&form).await?;

        let secrets = [self.client_secret.as_deref(), refresh_token.as_deref()];
        let (token, rotated) = reply::read(response, grant, &secrets)?;
        Ok(match rotated.or(refresh_token) {
            Some(next) if grant == Grant::RefreshToken => token.with_refresh_token(next),
            _ => token,
        })
    }

    /// A client that reaches the network as the API's does, and has nothing else of it.
    fn bare_client(&self, api: &Client, adapter: Arc<dyn Adapter>) -> Result<Client> {
        let defaults = api.defaults();
        let mut config = Config::new().header(ACCEPT, "application/json").validate_status(|_| true);
        config = config.with_observers_of(&defaults);
        if !adapter.has(Capability::Browser) {
            // A 307 would take the secrets in the body wherever it points.
            config = config.max_redirects(0);
        }
        if defaults.get_https_only() {
            config = config.https_only(true);
        }
        match defaults.get_proxy() {
            Some(ProxyChoice::Through(proxy)) => config = config.proxy(proxy),
            Some(_) => config = config.no_proxy(),
            None => {}
        }
        let headers = defaults.get_headers();
        for name in [PROXY_AUTHORIZATION, USER_AGENT] {
            if let Some(value) = headers.get(&name) {
                config = config.header(name, value);
            }
        }
        if crate::parse_url(&self.url, None).is_err() {
            let base = defaults.get_base_url().unwrap_or_default();
            config = config.base_url(base.split('?').next().unwrap_or_default());
            if let Some(replicas) = defaults.get_replicas() {
                config = config.replicas(replicas);
            }
            if let Some(path) = defaults.get_socket_path() {
                config = config.socket_path(path);
            }
        }
        ClientBuilder::new(adapter).config(config).config(self.headers.clone()).build()
    }
}

/// A refresh token may be good only once, and its second use may sign the user out everywhere. So it
/// goes again only if the server has certainly not spent it.
fn may_repeat(grant: Grant, attempt: &Attempt<'_>) -> bool {
    let outcome = attempt.outcome().cloned().map_err(Error::clone);
    let Err(error) = outcome.and_then(|response| response.error_for_status()) else { return false };
    let is_turned_away = error.status().is_some_and(|status| matches!(status.as_u16(), 429 | 503));
    let is_unspent = error.stage() == Stage::NotSent || is_turned_away;
    error.is_transient() && (grant == Grant::ClientCredentials || is_unspent)
}

/// Section 2.3.1.
fn form_encoded(text: &str) -> String {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'*');
    utf8_percent_encode(text, ESCAPED).to_string().replace("%20", "+")
}

impl fmt::Debug for OAuth2 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OAuth2").field("grant", &self.grant).finish_non_exhaustive()
    }
}
