use std::sync::Arc;

use crate::adapter::Adapter;
use crate::client_state::{Lifecycle, Store};
use crate::config::{CookieLayers, Setting};
use crate::layer::{SendCookies, StoreCookies};
use crate::{Client, Config, Result};

type Merge = fn(Config, Config) -> Config;

/// A builder for a client and its defaults. Get one from `axios::builder()` or [`Client::create`].
///
/// Setters do not return errors. If one gets an invalid value, such as a malformed header name,
/// [`build`](Self::build) returns the error. The exception is `base_url`, which is not parsed until a call
/// uses it: with an invalid base URL the client builds, and its calls fail.
///
/// ```
/// # use axios_core as axios;
/// # fn example(api: axios::Client) -> axios::Result<()> {
/// # let builder = api.create();
/// // From `axios::builder()`, or `Client::create`.
/// let api = builder.base_url("https://api.example.com/v1").bearer_auth("token").build()?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct ClientBuilder {
    /// The parent client's defaults, and the function that merges `config` over them. Storing a function
    /// pointer lets the linker drop the merge code from a wasm build that never creates a child client.
    inherited: Option<(Config, Merge)>,
    config: Config,
    family_store: Arc<Store>,
    parent: Option<Arc<Lifecycle>>,
}

impl ClientBuilder {
    /// Creates a builder for a client that sends its requests through `adapter`.
    pub fn new(adapter: impl Adapter) -> Self {
        let config = Config::new().adapter(adapter).edit(|options| {
            options.first_adapter = options.adapter.clone();
            options.cookie_layers =
                Setting::Set(CookieLayers { send: &SendCookies, store: &StoreCookies });
        });
        Self { inherited: None, config, family_store: Arc::default(), parent: None }
    }

    pub(super) fn inheriting(parent: &Client) -> Self {
        Self {
            inherited: Some((parent.defaults(), Config::merge)),
            config: Config::new(),
            family_store: parent.shared.family_store.clone(),
            parent: Some(parent.shared.lifecycle.clone()),
        }
    }

    /// Merges a whole config, such as one read from a file, over the options set so far.
    pub fn config(mut self, config: Config) -> Self {
        self.config = self.config.merge(config.flattened());
        self
    }

    config_setters!(forward);
    builtin_setters!(forward);
    client_setters!(forward);

    /// Builds the client.
    ///
    /// # Errors
    /// If a setter was given an invalid value. `base_url` is not checked until a call uses it.
    pub fn build(self) -> Result<Client> {
        let defaults = match self.inherited {
            Some((inherited, merge)) => merge(inherited, self.config),
            None => self.config,
        };
        defaults.check()?;
        Ok(Client::with_defaults(defaults, self.family_store, self.parent.as_ref()))
    }
}

impl std::fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("ClientBuilder").field(&self.config).finish()
    }
}
