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
    /// A cache of the complete request headers, for requests that need no headers beyond the client's.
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

    /// Returns the defaults as a config that another client can use. Each layer in it records the client that
    /// it belongs to, so that the layer's credentials still go to that client's origin.
    pub(crate) fn to_config(self: &Arc<Self>) -> Config {
        if self.options.has_layers() {
            self.copy().edit(|options| options.record_owner(&Arc::new(Snapshot::of(self))))
        } else {
            self.copy()
        }
    }

    /// Returns the defaults as a config that, unlike the result of `to_config`, does not record that its
    /// layers belong to this client. Use it only for this client, or for a copy of the client that replaces
    /// it.
    pub(crate) fn copy(&self) -> Config {
        Config { own: Some(self.options.clone()), method: self.method.clone(), ..Config::new() }
    }
}
