//! A client's defaults.

use std::sync::{Arc, OnceLock};

use http::{HeaderMap, Method};

use super::{Config, Options};
use crate::client_state::{ClientId, Snapshot};
use crate::formats::url::Base;

/// A client's defaults, with what can be worked out from them once.
pub(crate) struct Defaults {
    pub(crate) options: Arc<Options>,
    pub(super) method: Option<Method>,
    pub(crate) client: ClientId,
    base: OnceLock<Option<Base>>,
    /// The headers of a request that adds nothing to them.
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

    /// The base URL, unless it is relative or malformed.
    pub(crate) fn absolute_base(&self) -> Option<&Base> {
        self.base.get_or_init(|| Base::new(self.base_url()?)).as_ref()
    }

    /// A config whose layers keep their owner wherever it is used.
    pub(crate) fn to_config(self: &Arc<Self>) -> Config {
        if self.options.has_layers() {
            self.copy().edit(|options| options.name_owner(&Arc::new(Snapshot::of(self))))
        } else {
            self.copy()
        }
    }

    /// A config for this client alone, or for one that stands in for it.
    pub(crate) fn copy(&self) -> Config {
        Config { own: Some(self.options.clone()), method: self.method.clone(), ..Config::new() }
    }
}
