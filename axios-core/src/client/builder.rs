use std::sync::Arc;

use crate::adapter::Adapter;
use crate::client_state::{Lifecycle, Store};
use crate::config::{CookieLayers, Setting};
use crate::layer::{SendCookies, StoreCookies};
use crate::{Client, Config, Result};

type Merge = fn(Config, Config) -> Config;

/// Sets a client's defaults. `axios::builder()` and [`Client::create`] give one.
///
/// A bad value that a setter is given is the error of [`build`](Self::build).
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
    /// A parent's defaults, with the function that lays `config` over them. Naming it here keeps
    /// merging out of a wasm build that never makes a child.
    inherited: Option<(Config, Merge)>,
    config: Config,
    family_store: Arc<Store>,
    parent: Option<Arc<Lifecycle>>,
}

impl ClientBuilder {
    /// Starts a client on an adapter.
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

    /// Merges a whole config, such as one read from a file, over what is set so far.
    pub fn config(mut self, config: Config) -> Self {
        self.config = self.config.merge(config.flattened());
        self
    }

    config_setters!(forward);
    builtin_setters!(forward);
    client_setters!(forward);

    /// Makes the client.
    ///
    /// # Errors
    /// If a setter was given a bad value.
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
