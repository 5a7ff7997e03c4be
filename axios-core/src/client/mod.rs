//! What users call: the verbs, the builders, and the other ways to make a call.

#[macro_use]
mod layer_setters;

mod all;
#[cfg_attr(not(all(feature = "blocking", not(target_arch = "wasm32"))), path = "blocker_off.rs")]
mod blocker;
#[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
pub mod blocking;
mod builder;
#[cfg(not(target_arch = "wasm32"))]
mod download;
pub mod events;
mod hints;
#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
mod jar;
mod pages;
mod request_builder;
#[cfg(feature = "tower")]
mod service;
mod shutdown;
mod upgrade;
#[cfg(feature = "websocket")]
pub mod ws;

use std::fmt;
use std::sync::{Arc, Weak};

use http::Method;

pub use all::{All, all};
pub(crate) use blocker::Blocker;
pub use builder::ClientBuilder;
#[cfg(not(target_arch = "wasm32"))]
pub use download::Download;
pub use pages::Pages;
pub use request_builder::{RequestBuilder, ResponseFuture, StreamRequest};
pub use upgrade::{UpgradeRequest, Upgraded};

use crate::config::{Defaults, Streaming};
use crate::extend::interceptor::Interceptors;
use crate::{Client, Config, Error, MaybeSend, MaybeSync, Multipart, Result, Subscription};

// The compiler's error quotes the line with an unmet bound, so a comment on that line reaches the user.
macro_rules! verbs {
    ($($name:ident $method:ident),*) => {$(
        #[doc = concat!("Starts a ", stringify!($method), " request.")]
        pub fn $name(&self, url: impl AsRef<str>) -> RequestBuilder { // For a `Uri`, pass `uri.to_string()`.
            self.request(Config::call(Method::$method, url.as_ref()))
        }
    )*};
}

macro_rules! form_verbs {
    ($($name:ident $verb:ident $method:ident),*) => {$(
        #[doc = concat!("Starts a ", stringify!($method), " of a [`Multipart`] form, or of a")]
        /// reference to any `Serialize` value as one.
        pub fn $name(&self, url: impl AsRef<str>, form: impl Into<Multipart>) -> RequestBuilder {
            self.$verb(url).body(form.into())
        }
    )*};
}

impl Client {
    /// Starts a request from a config, such as the one on an earlier response or error.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let config = axios::Config::from_json(r#"{"method": "post", "url": "/users", "data": {"name": "Ada"}}"#)?;
    /// let created = api.request(config).await?;
    /// # Ok(()) }
    /// ```
    #[inline]
    pub fn request(&self, mut config: Config) -> RequestBuilder {
        // The stream that this config came from may still be open, but this is another call.
        if config.streaming == Streaming::InThePast {
            config.series = Weak::new();
        }
        RequestBuilder { client: self.clone(), config }
    }

    verbs!(get GET, delete DELETE, head HEAD, options OPTIONS, post POST, put PUT, patch PATCH);
    form_verbs!(post_form post POST, put_form put PUT, patch_form patch PATCH);

    /// Starts a child client. It inherits the defaults as they are now, and shares the adapter
    /// and the cookies. It has no interceptors.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let ada = api.create().bearer_auth("ada's token").build()?;
    /// ada.get("/inbox").await?;
    /// # Ok(()) }
    /// ```
    pub fn create(&self) -> ClientBuilder {
        ClientBuilder::inheriting(self)
    }

    /// The defaults as they are now.
    pub fn defaults(&self) -> Config {
        self.state().defaults.to_config()
    }

    /// Merges `changes` into the defaults, for calls that start from now on.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) -> axios::Result<()> {
    /// api.update_defaults(axios::Config::new().bearer_auth("a newer token"))?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If a setter was given a bad value. Nothing changes then.
    pub fn update_defaults(&self, changes: Config) -> Result<()> {
        let changes = changes.flattened();
        let has_adapter = changes.get_adapter().is_some();
        // The clone keeps what `changes` holds from being dropped under the lock.
        self.change(|state| {
            let merged = state.defaults.copy().merge(changes.clone());
            merged.check()?;
            state.defaults = Arc::new(Defaults::new(merged, state.defaults.client.clone()));
            Ok::<_, Error>(())
        })?;
        if has_adapter {
            self.join_pools();
        }
        Ok(())
    }

    /// The request and response interceptors.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) -> axios::Result<()> {
    /// api.interceptors().request().add(|config| Ok(config.header("x-trace", "1")));
    /// # Ok(()) }
    /// ```
    pub fn interceptors(&self) -> Interceptors<'_> {
        Interceptors(self)
    }

    /// Cancels this client's calls in flight that have a tag. Later calls are not affected.
    ///
    /// They fail with `ERR_CANCELED`, and the reason as their message.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) -> axios::Result<()> {
    /// let loading = api.get("/feed").tag("home").send();
    /// // Elsewhere, while it is awaited:
    /// api.cancel_tag("home", "left the page");
    /// # Ok(()) }
    /// ```
    pub fn cancel_tag(&self, tag: &str, reason: impl AsRef<str>) {
        self.shared.tags.cancel(tag, reason.as_ref());
    }

    /// Cancels all of this client's calls in flight. Later calls are not affected.
    pub fn cancel_all(&self, reason: impl AsRef<str>) {
        let fresh = self.shared.lifecycle.stop_token().child();
        let in_flight = self.change(|state| std::mem::replace(&mut state.everything, fresh));
        in_flight.cancel(reason);
    }

    /// How many calls are in flight. A stream counts until it ends or is dropped.
    pub fn in_flight(&self) -> usize {
        self.shared.activity.count()
    }

    /// Calls `listener` with the number of calls in flight whenever that changes, in order.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let subscription = api.on_activity(|calls| println!("spinner: {}", calls > 0));
    /// api.get("/users").await?;
    /// subscription.unsubscribe();
    /// # Ok(()) }
    /// ```
    pub fn on_activity(
        &self,
        listener: impl Fn(usize) + MaybeSend + MaybeSync + 'static,
    ) -> Subscription {
        let key = self.shared.activity.listen(Arc::new(listener));
        let shared = Arc::downgrade(&self.shared);
        Subscription::new(move || {
            if let Some(shared) = shared.upgrade() {
                shared.activity.unlisten(key);
            }
        })
    }
}

impl Error {
    /// Starts the failed call again on the client that made it, with that client's present
    /// defaults. A rejected handler that uses this needs no clone of the client.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// api.interceptors().response().catch_async(|error| async move {
    ///     let is_first = error.config().is_some_and(|config| config.get_custom::<bool>("again").is_none());
    ///     if is_first && error.status().is_some_and(|status| status == 409) {
    ///         return error.resend()?.custom("again", true).await;
    ///     }
    ///     Err(error)
    /// });
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// Gives this error back if it has no config or its client is gone.
    pub fn resend(&self) -> Result<RequestBuilder> {
        self.config().and_then(Config::again).ok_or_else(|| self.clone())
    }
}

impl Config {
    /// A request from this config on the client whose call it was, unless that is gone.
    pub(crate) fn again(&self) -> Option<RequestBuilder> {
        Some(self.defaults()?.client.upgrade()?.request(self.clone()))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("defaults", &self.defaults()).finish_non_exhaustive()
    }
}
