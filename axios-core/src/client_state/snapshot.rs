//! A copy of a client's defaults and interceptors, for the child clients that inherit its layers.

use std::sync::Arc;

use crate::Client;
use crate::config::Defaults;
use crate::extend::interceptor::Lists;

/// A copy of the settings of the client that a layer belongs to. A child client that inherits the layer uses
/// this copy once that client is dropped, or its base URL changes to another origin.
///
/// A child cannot simply keep its parent alive: children are often moved into their parent's
/// interceptors, and neither would be freed.
pub(crate) struct Snapshot {
    pub(crate) defaults: Arc<Defaults>,
    interceptors: Lists,
}

impl Snapshot {
    pub(crate) fn of(defaults: &Arc<Defaults>) -> Self {
        let interceptors = match defaults.client.upgrade() {
            Some(client) => client.state().interceptors.clone(),
            None => Lists::default(),
        };
        Self { defaults: defaults.clone(), interceptors }
    }

    /// Builds a new client from the snapshot. With `relative`, it shares the state that parent and child
    /// clients share, such as cookies.
    pub(crate) fn to_client(&self, relative: &Client) -> Client {
        let family_store = relative.shared.family_store.clone();
        let original = &self.defaults.client.lifecycle;
        let client = Client::with_defaults(self.defaults.copy(), family_store, Some(original));
        client.change(|state| state.interceptors = self.interceptors.clone());
        client
    }
}
