use super::Client;
use crate::adapter::Adapter;
use crate::cookie::Jar;
use crate::{Config, Result};

/// Sets a client's defaults. `axios::builder()` and [`Client::create`] give one.
#[derive(Clone)]
#[must_use]
pub struct ClientBuilder {
    inherited: Config,
    config: Config,
    jar: Jar,
}

impl ClientBuilder {
    /// Starts a client on an adapter.
    pub fn new(adapter: impl Adapter) -> Self {
        Self::inheriting(Config::new().adapter(adapter), Jar::default())
    }

    pub(super) fn inheriting(inherited: Config, jar: Jar) -> Self {
        Self { inherited, config: Config::new(), jar }
    }

    /// Merges a whole config, such as one read from a file, over what is set so far.
    pub fn config(mut self, config: Config) -> Self {
        self.config = self.config.merge(config);
        self
    }

    config_setters!(forward);

    /// Makes the client.
    ///
    /// # Errors
    /// If a setter was given a bad value.
    pub fn build(self) -> Result<Client> {
        let defaults = self.inherited.merge(self.config);
        defaults.check()?;
        Ok(Client::new(defaults, self.jar))
    }
}

impl std::fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("ClientBuilder").field(&self.config).finish()
    }
}
