//! The OAuth 2 client credentials and refresh token grants (RFC 6749, sections 4.4 and 6), which need no
//! browser.

mod backoff;
mod response;

use std::fmt;
use std::sync::{Arc, Mutex};

use http::header::{ACCEPT, PROXY_AUTHORIZATION, USER_AGENT};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use backoff::{Backoff, TokenAttempt};

use super::refresh::{Fetch, FetchContext, TokenHook};
use super::{Attempt, Token, TokenRefresh};
use crate::adapter::{Adapter, Capability};
use crate::{
    Client, ClientBuilder, Config, Error, IntoHeaderValue, MaybeSend, MaybeSync, ProxyChoice,
    Result, Stage,
};

/// A builder for a [`TokenRefresh`] that gets its tokens from an OAuth 2 token endpoint.
///
/// The token request uses the API client's adapter, proxy, `Proxy-Authorization`, `User-Agent` and
/// `https_only`, but none of its other headers, query parameters, interceptors or layers. It follows the
/// client's retry policy where repeating it is safe. Outside a browser, it never follows a redirect.
///
/// The layer backs off from a failing token endpoint. It waits as long as `Retry-After` specifies, up to an
/// hour. After three consecutive failures it waits 1 s, and doubles that with each further failure, up to a
/// minute. Calls that need a token during the wait fail with the last error. [`TokenRefresh::sign_in`],
/// [`TokenRefresh::set_token`] and [`TokenRefresh::clear_token`] end the wait.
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
    placement: SecretPlacement,
    scopes: Vec<String>,
    params: Vec<(String, String)>,
    headers: Config,
    /// The initial refresh token. The `TokenRefresh` layer stores the ones that replace it.
    refresh_token: Option<String>,
    on_token: Option<TokenHook>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Grant {
    ClientCredentials,
    RefreshToken,
}

/// How the client secret is sent to the token endpoint.
#[derive(Clone, Copy)]
enum SecretPlacement {
    Basic,
    RawBasic,
    Body,
}

impl OAuth2 {
    /// Uses the client credentials grant, for a program that calls an API as itself (machine to machine).
    /// `token_url` may be relative to the client's base URL.
    pub fn client_credentials(
        token_url: impl Into<String>,
        client_id: impl Into<String>,
        client_secret: impl Into<String>,
    ) -> Self {
        Self::new(Grant::ClientCredentials, token_url.into(), client_id.into())
            .client_secret(client_secret)
    }

    /// Uses the refresh token grant, for a program that acts for a signed-in user. If the server rotates
    /// the refresh token, the new one is used next; save it with [`on_token`](Self::on_token).
    ///
    /// A refresh token may be valid for one use only. So the client's retry policy repeats the token
    /// request only if it was never sent, or got a 429 or 503. If the response is lost, the call fails, and
    /// the next call tries the same refresh token again.
    ///
    /// The refresh token is discarded only if the server's error is about that token: `invalid_grant`, a code
    /// such as `bad_refresh_token` or `login_required`, or a message that calls the refresh token invalid,
    /// expired or revoked. It is kept after `invalid_client`, an outage or a gateway's 403. If an early
    /// renewal is rejected while the access token is still valid, the refresh token is kept, and is tried
    /// again once the access token has expired.
    ///
    /// Once the refresh token has been discarded, or removed by [`TokenRefresh::clear_token`], calls fail
    /// with [`Error::needs_sign_in`] until you pass a new one to [`TokenRefresh::sign_in`].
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
            placement: SecretPlacement::Basic,
            scopes: Vec::new(),
            params: Vec::new(),
            headers: Config::new(),
            refresh_token: None,
            on_token: None,
        }
    }

    /// Sets the client secret. It is form-encoded and then sent by Basic authentication, as RFC 6749
    /// requires. Without a secret, the client ID is sent in the request body.
    pub fn client_secret(self, client_secret: impl Into<String>) -> Self {
        Self { client_secret: Some(client_secret.into()), ..self }
    }

    /// Sends the client ID and secret by Basic authentication without form-encoding them, for a server that
    /// does not decode them.
    pub fn raw_basic(self) -> Self {
        Self { placement: SecretPlacement::RawBasic, ..self }
    }

    /// Sends the client ID and secret in the request body. OpenID Connect calls this `client_secret_post`.
    pub fn secret_in_body(self) -> Self {
        Self { placement: SecretPlacement::Body, ..self }
    }

    /// Adds a scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        self
    }

    /// Adds a form field to the token request, such as `audience` or `resource`. A field named `grant_type`
    /// replaces the default grant type, for example to use the password grant.
    pub fn param(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.params.push((name.into(), value.into()));
        self
    }

    /// Sets a header on the token request, such as a gateway's key. It is treated as a secret.
    pub fn header(mut self, name: impl AsRef<str>, value: impl IntoHeaderValue) -> Self {
        self.headers = self.headers.header(&name, value).sensitive_headers([name]);
        self
    }

    /// Sets a callback that receives each token fetched from the endpoint, even if every call that was
    /// waiting for it has been cancelled. A token that arrives after its user has signed out is dropped
    /// instead. The callback is not called for a token that you pass to [`TokenRefresh::sign_in`].
    pub fn on_token(self, hook: impl Fn(&Token) + MaybeSend + MaybeSync + 'static) -> Self {
        Self { on_token: Some(Arc::new(hook)), ..self }
    }

    /// Builds the layer. Pass it to a client's `token_refresh`.
    pub fn build(mut self) -> TokenRefresh {
        let refresh_token = self.refresh_token.take();
        let on_token = self.on_token.take();
        let endpoint = Arc::new((self, Mutex::<Backoff>::default()));
        let fetch: Fetch = Arc::new(move |context| {
            let endpoint = endpoint.clone();
            Box::pin(async move { endpoint.0.fetch(context, &endpoint.1).await })
        });
        TokenRefresh::with(fetch, refresh_token, on_token)
    }

    async fn fetch(&self, context: FetchContext, backoff: &Mutex<Backoff>) -> Result<Token> {
        if self.grant == Grant::RefreshToken && context.refresh_token.is_none() {
            let error = Error::custom("there is no refresh token, so the user must sign in");
            return Err(error.with_needs_sign_in(true));
        }
        let adapter = context.client.defaults().get_adapter().cloned();
        let adapter = adapter.ok_or_else(|| Error::bad_option("adapter", "none is set"))?;
        // During the backoff, `begin` returns an earlier token request's error. That error does not show that
        // the current refresh token is invalid, so it must not ask the user to sign in.
        let may_need_sign_in = self.grant != Grant::RefreshToken;
        let mut attempt =
            TokenAttempt::begin(backoff, &*adapter, context.sign_ins).map_err(|error| {
                let needs_sign_in = may_need_sign_in && error.needs_sign_in();
                error.with_needs_sign_in(needs_sign_in)
            })?;
        let outcome = self.request_token(context, adapter.clone()).await;
        attempt.failure = outcome.as_ref().err().cloned();
        outcome
    }

    async fn request_token(
        &self,
        context: FetchContext,
        adapter: Arc<dyn Adapter>,
    ) -> Result<Token> {
        let FetchContext { client, refresh_token, retry, .. } = context;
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

        let mut request = self.token_client(&client, adapter)?.post(&self.url);
        let id = &self.client_id;
        match (&self.client_secret, self.placement) {
            (None, _) => form.push(("client_id", id)),
            (Some(secret), SecretPlacement::Body) => {
                form.extend([("client_id", &**id), ("client_secret", secret)])
            }
            (Some(secret), SecretPlacement::RawBasic) => request = request.basic_auth(id, secret),
            (Some(secret), SecretPlacement::Basic) => {
                request = request.basic_auth(form_encoded(id), form_encoded(secret));
            }
        }
        let grant = self.grant;
        if let Some(retry) = retry {
            // All calls share the token request, so one call's attempt timeout must not cut it short.
            let retry = retry.attempt_timeout(std::time::Duration::ZERO);
            request = request.layer(retry.when(move |attempt| may_repeat(grant, attempt)));
        }
        let response = request.form(&form).await?;

        let secrets = [self.client_secret.as_deref(), refresh_token.as_deref()];
        let (token, rotated) = response::read(response, grant, &secrets)?;
        Ok(match rotated.or(refresh_token) {
            Some(next) if grant == Grant::RefreshToken => token.with_refresh_token(next),
            _ => token,
        })
    }

    /// Builds the client for token requests. It has the API client's network settings, but not its
    /// credentials, interceptors or layers.
    fn token_client(&self, api: &Client, adapter: Arc<dyn Adapter>) -> Result<Client> {
        let defaults = api.defaults();
        let mut config = Config::new().header(ACCEPT, "application/json").validate_status(|_| true);
        config = config.with_observers_of(&defaults);
        if !adapter.has(Capability::Browser) {
            // Following a 307 would send the secrets in the body to whatever URL it names.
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

/// Returns true if a failed token request may be retried. A refresh token may be single-use, and reusing it
/// can sign the user out everywhere. So it is sent again only if the server certainly has not consumed it.
fn may_repeat(grant: Grant, attempt: &Attempt<'_>) -> bool {
    let outcome = attempt.outcome().cloned().map_err(Error::clone);
    let Err(error) = outcome.and_then(|response| response.error_for_status()) else { return false };
    let is_server_busy = error.status().is_some_and(|status| matches!(status.as_u16(), 429 | 503));
    let is_unconsumed = error.stage() == Stage::NotSent || is_server_busy;
    error.is_transient() && (grant == Grant::ClientCredentials || is_unconsumed)
}

/// Encodes a client ID or secret for Basic authentication, as section 2.3.1 of RFC 6749 requires.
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
