//! The setters for the built-in layers. Like `config_setters!`, these macros define each setter on `Config`,
//! and give the builders a method that calls it.

use crate::Config;
use crate::config::{Installed, Setting};
use crate::layer::RateLimit;

// rustc quotes the source line of an unsatisfied bound, so users see the trailing comments below as hints.
macro_rules! builtin_setters {
    ($emit:ident) => {
        $emit! {
            /// Retries the call after transient failures. `None` turns off retries inherited from the
            /// defaults.
            fn retry(self, retry: impl Into<Option<crate::layer::Retry>>) { // Write `.retry(Retry::new(3))`.
                self.edit(|options| options.retry = retry.into().map(Installed::layer).into())
            }

            /// Sets a circuit breaker, which fails calls immediately while their server keeps failing. `None`
            /// turns off a breaker inherited from the defaults.
            fn circuit_breaker(self, breaker: impl Into<Option<crate::layer::CircuitBreaker>>) {
                self.try_edit(|config| {
                    let layer = breaker.into().map(|breaker| breaker.install()).transpose()?;
                    config.options().circuit_breaker = layer.into();
                    Ok(())
                })
            }

            /// Adds a callback that receives each [`Event`](crate::observe::Event), such as the end of a
            /// request. Child clients and requests inherit a client's observers, and can add more.
            ///
            /// The callback runs on the thread that polls or drops the call, so it should return quickly. If
            /// it panics, the call is not affected.
            #[doc(alias = "event_listener")]
            fn observer(self, observer: impl Fn(crate::observe::Event<'_>) + crate::MaybeSend + crate::MaybeSync + 'static) {
                self.edit(|options| options.observers.push(std::sync::Arc::new(observer)))
            }

            /// Records OpenTelemetry metrics, and sends the `traceparent` header.
            #[cfg(feature = "opentelemetry-0_33")]
            fn telemetry(self, telemetry: &crate::observe::Telemetry) {
                self.edit(|options| crate::observe::add_observers(&mut options.observers, [&telemetry.observer()]))
            }

            /// Sets the policy for identical calls that are in flight at the same time. `None` turns off a
            /// policy inherited from the defaults.
            fn duplicates(self, policy: impl Into<Option<crate::layer::Duplicates>>) {
                self.edit(|options| options.duplicates = policy.into().map(Installed::layer).into())
            }

            /// Sends a bearer token, and refreshes it after a 401. `None` turns off a token refresh inherited
            /// from the defaults.
            fn token_refresh(self, refresh: impl Into<Option<crate::layer::TokenRefresh>>) { // End `OAuth2` with `.build()`.
                self.edit(|options| options.token_refresh = refresh.into().map(Installed::layer).into())
            }

            /// Uses these credentials for HTTP Digest authentication (RFC 7616). They follow the same rules
            /// as `bearer_auth`: a request's credentials take precedence over its client's, and they are not
            /// sent to other origins.
            ///
            /// Requires the `digest` feature.
            #[cfg(feature = "digest")]
            fn digest_auth(self, username: impl Into<String>, password: impl Into<String>) {
                use crate::layer::Digest;
                let digest = Installed::hop_layer(Digest::new(username.into(), password.into()));
                let config = self.edit(|options| {
                    options.auth = Setting::Inherited;
                    options.digest = Setting::Set(digest);
                });
                config.header(http::header::AUTHORIZATION, Digest::PLACEHOLDER)
            }
        }
    };
}

/// The setters that apply only to a client, not to a single request.
macro_rules! client_setters {
    ($emit:ident) => {
        $emit! {
            /// Sends each call to one of several base URLs, for failover or load balancing. This replaces
            /// [`base_url`](Self::base_url).
            fn replicas(self, replicas: crate::layer::Replicas) {
                self.try_edit(|config| replicas.install(config.options()))
            }

            /// Limits the client to `count` requests in any period of length `per`, counting retries and
            /// redirects. The client's clones and children share the limit.
            ///
            /// Calls wait in the order in which they started, except that a token refresh is sent first. A
            /// waiting call that is cancelled, dropped or no longer polled does not block the others.
            ///
            /// The wait before a call's first request does not count toward its `timeout`, but the wait before
            /// a retry or a redirect does. `total_timeout` counts every wait.
            ///
            /// A 429 with `Retry-After` from the base URL's origin pauses all calls to that origin, for up to
            /// an hour. If the client has no base URL, the origin of each call's first request is used in
            /// place of the base URL's.
            ///
            /// A `count` or a `per` of zero is an error.
            ///
            /// ```
            /// # use axios_core as axios;
            /// # fn example(api: axios::Client) -> axios::Result<()> {
            /// let polite = api.create().rate_limit(10, std::time::Duration::from_secs(1)).build()?;
            /// # Ok(()) }
            /// ```
            #[doc(alias = "throttle", alias = "rateLimit")]
            fn rate_limit(self, count: u32, per: std::time::Duration) {
                self.try_edit(|config| {
                    let limit = Installed::hop_layer(RateLimit::new(count, per)?);
                    config.options().rate_limit = Setting::Set(limit);
                    Ok(())
                })
            }
        }
    };
}

impl Config {
    builtin_setters!(define);
    client_setters!(define);
}
