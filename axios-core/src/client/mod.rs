//! The API for making calls: `get`, `post` and the other methods, the builders, and streaming calls.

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

// rustc quotes the source line of an unsatisfied bound, so users see the trailing comment below as a hint.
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
        // This config came from a streamed call that may still be open. Unlink it from that call, so that the
        // new call gets its own place in queues and its own `total_timeout`.
        if config.streaming == Streaming::Finished {
            config.series = Weak::new();
        }
        RequestBuilder { client: self.clone(), config }
    }

    verbs!(get GET, delete DELETE, head HEAD, options OPTIONS, post POST, put PUT, patch PATCH);
    form_verbs!(post_form post POST, put_form put PUT, patch_form patch PATCH);

    /// Returns a builder for a child client. The child starts with a copy of this client's current defaults,
    /// and shares its adapter and cookies. Interceptors are not inherited.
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

    /// Returns a copy of the client's current defaults.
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
    /// If a setter was given an invalid value. The defaults are then left unchanged.
    pub fn update_defaults(&self, changes: Config) -> Result<()> {
        let changes = changes.flattened();
        let has_adapter = changes.get_adapter().is_some();
        // Merge a clone of `changes`, so that its values are not dropped while the client's state is locked.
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

    /// Cancels this client's in-flight calls that have the tag `tag`. Later calls are not affected, and
    /// neither are the calls of child clients.
    ///
    /// The cancelled calls fail with `ERR_CANCELED`, and `reason` is the error's message.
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

    /// Cancels all in-flight calls of this client and its clones. Later calls are not affected.
    ///
    /// This does not cancel a token refresh, or the calls of child clients made with [`create`](Self::create).
    /// Call `cancel_all` on each child too, or use [`shutdown`](Self::shutdown) to stop them all permanently.
    pub fn cancel_all(&self, reason: impl AsRef<str>) {
        let fresh = self.shared.lifecycle.stop_token().child();
        let in_flight = self.change(|state| std::mem::replace(&mut state.cancel_all, fresh));
        in_flight.cancel(reason);
    }

    /// Returns the number of this client's calls in flight, excluding those of child clients. A stream counts
    /// until it ends or is dropped.
    pub fn in_flight(&self) -> usize {
        self.shared.activity.count()
    }

    /// Calls `listener` with the number of calls in flight whenever that number changes. The numbers are
    /// delivered in order.
    ///
    /// Only the calls of this client and its clones are counted. A child client made with
    /// [`create`](Self::create) has a separate count, and needs a separate listener.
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
    /// Starts the failed call again, on the client that made it and with that client's current defaults. An
    /// error interceptor can use this to retry without capturing a clone of the client.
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
    /// Returns a clone of this error if it has no config, or if its client has been dropped.
    pub fn resend(&self) -> Result<RequestBuilder> {
        self.config().and_then(Config::to_new_request).ok_or_else(|| self.clone())
    }
}

impl Config {
    /// Starts a new request from this config, on the client that made the original call. Returns `None` if
    /// that client has been dropped.
    pub(crate) fn to_new_request(&self) -> Option<RequestBuilder> {
        Some(self.defaults()?.client.upgrade()?.request(self.clone()))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("defaults", &self.defaults()).finish_non_exhaustive()
    }
}
