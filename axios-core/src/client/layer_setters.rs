//! The setters of the built-in layers, handed out as `config_setters!` hands out the others.

use crate::Config;
use crate::config::{Installed, Setting};
use crate::layer::RateLimit;

// The compiler's error quotes the line with an unmet bound, so a comment on that line reaches the user.
macro_rules! builtin_setters {
    ($emit:ident) => {
        $emit! {
            /// Tries again after transient failures. `None` turns a default off.
            fn retry(self, retry: impl Into<Option<crate::layer::Retry>>) { // Write `.retry(Retry::new(3))`.
                self.edit(|options| options.retry = retry.into().map(Installed::layer).into())
            }

            /// Fails calls at once while their server keeps failing. `None` turns a default off.
            fn circuit_breaker(self, breaker: impl Into<Option<crate::layer::CircuitBreaker>>) {
                self.try_edit(|config| {
                    let layer = breaker.into().map(|breaker| breaker.install()).transpose()?;
                    config.options().circuit_breaker = layer.into();
                    Ok(())
                })
            }

            /// Calls a function with each [`Event`](crate::observe::Event), such as a request that has ended. A
            /// client's children and its requests keep it, and can add their own.
            ///
            /// It runs on the thread that polls or drops the call, so keep it quick. Its panic does not reach the call.
            #[doc(alias = "event_listener")]
            fn observer(self, observer: impl Fn(crate::observe::Event<'_>) + crate::MaybeSend + crate::MaybeSync + 'static) {
                self.edit(|options| options.observers.push(std::sync::Arc::new(observer)))
            }

            /// Records OpenTelemetry's metrics, and sends `traceparent`.
            #[cfg(feature = "opentelemetry-0_33")]
            fn telemetry(self, telemetry: &crate::observe::Telemetry) {
                self.edit(|options| crate::observe::add_observers(&mut options.observers, [&telemetry.observer()]))
            }

            /// Decides what happens to equal calls in flight. `None` turns a default off.
            fn duplicates(self, policy: impl Into<Option<crate::layer::Duplicates>>) {
                self.edit(|options| options.duplicates = policy.into().map(Installed::layer).into())
            }

            /// Sends a bearer token, and renews it after a 401. `None` turns a default off.
            fn token_refresh(self, refresh: impl Into<Option<crate::layer::TokenRefresh>>) { // End `OAuth2` with `.build()`.
                self.edit(|options| options.token_refresh = refresh.into().map(Installed::layer).into())
            }

            /// Answers a server's Digest challenge (RFC 7616) with these credentials. They stand
            /// where a `bearer_auth` would: the nearest level wins, and no other origin gets them.
            ///
            /// It needs the feature `digest`.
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

/// What makes no sense for one request alone.
macro_rules! client_setters {
    ($emit:ident) => {
        $emit! {
            /// Sends each call to one of several base URLs, in place of [`base_url`](Self::base_url).
            fn replicas(self, replicas: crate::layer::Replicas) {
                self.try_edit(|config| replicas.install(config.options()))
            }

            /// Lets no more than `count` requests leave in any `per`, counting retries and redirects.
            /// The client's clones and children share the limit.
            ///
            /// Calls wait in the order in which they began, and until a call has sent something its
            /// wait is outside its timeout. A 429 with `Retry-After` pauses them all.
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
