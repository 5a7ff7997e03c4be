//! A client's defaults.

use std::sync::{Arc, OnceLock};

use http::{HeaderMap, Method};

use super::{Config, Options};
use crate::client_state::{ClientId, Snapshot};
use crate::formats::url::Base;

/// A client's default options, with cached values that are computed from them.
pub(crate) struct Defaults {
    pub(crate) options: Arc<Options>,
    pub(super) method: Option<Method>,
    pub(crate) client: ClientId,
    base: OnceLock<Option<Base>>,
    /// The cached headers of a request that adds no headers to the defaults.
    pub(crate) plain_headers: OnceLock<Arc<HeaderMap>>,
}

impl Defaults {
    pub(crate) fn new(config: Config, client: ClientId) -> Self {
        let mut options = config.own.unwrap_or_default();
        let method = config.method;
        if options.has_layers() {
            Arc::make_mut(&mut options).assign_owners(&client);
        }
        Self { options, method, client, base: OnceLock::new(), plain_headers: OnceLock::new() }
    }

    pub(crate) fn base_url(&self) -> Option<&str> {
        self.options.base_url()
    }

    /// Returns the parsed base URL, or `None` if it is missing, relative or malformed.
    pub(crate) fn absolute_base(&self) -> Option<&Base> {
        self.base.get_or_init(|| Base::new(self.base_url()?)).as_ref()
    }

    /// Returns the defaults as a config for use elsewhere. Each layer in it records its owner, so that the
    /// layer keeps that owner even on another client.
    pub(crate) fn to_config(self: &Arc<Self>) -> Config {
        if self.options.has_layers() {
            self.copy().edit(|options| options.record_owner(&Arc::new(Snapshot::of(self))))
        } else {
            self.copy()
        }
    }

    /// Returns the defaults as a config without recording this client as its layers' owner. Use the result
    /// only for this same client, or for a copy that replaces it.
    pub(crate) fn copy(&self) -> Config {
        Config { own: Some(self.options.clone()), method: self.method.clone(), ..Config::new() }
    }
}
