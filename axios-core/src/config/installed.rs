//! Middleware layers as a config stores them. A client's layer also has an owner: the client whose origin
//! receives the layer's credentials, even when a child client makes the call.

use std::sync::{Arc, OnceLock};

use http::{Method, Uri};

use super::Options;
use crate::client_state::{ClientId, Snapshot};
use crate::extend::{HopLayer, Layer};
use crate::formats::url;
use crate::platform::SharedAny;

/// A [`Layer`] or a [`HopLayer`] as stored in a config. Each call of a setter such as `layer` creates one.
pub(crate) struct Installed<L: ?Sized> {
    pub(crate) layer: Arc<L>,
    /// The same object as `layer`, kept as `Any` so that it can be downcast to its concrete type.
    pub(crate) value: SharedAny,
    /// `None` until the layer becomes part of a client's defaults, so always `None` for a request's layer.
    pub(crate) ownership: Option<Ownership>,
}

/// Tracks which client owns a layer that child clients can inherit. The owner's origin is the one that
/// receives the layer's credentials.
#[derive(Clone)]
pub(crate) struct Ownership {
    /// The ID number of the client that the layer was added to.
    pub(crate) set_on: u64,
    /// The client whose origin receives the layer's credentials. `None` means the client whose defaults
    /// contain this `Ownership`.
    pub(crate) owner: Option<Arc<Snapshot>>,
    /// The client that the layer was added to, if it had no base URL and so a descendant client that has one
    /// replaced it as `owner`.
    pub(crate) original: Option<Arc<Snapshot>>,
    /// The methods for which a descendant client sets or removes `Authorization`, overriding the layer's
    /// credentials. `None` means all methods.
    pub(crate) overridden: Vec<Option<Method>>,
    /// The base URL of the first client that both became the layer's `owner` and had a base URL. Shared by
    /// all clients that inherit the layer.
    first_base: Arc<OnceLock<Uri>>,
    /// True if two child clients with different origins inherited the layer, and the other child did so
    /// first. A layer's credentials go to only one origin, so this child does not send them.
    pub(crate) origin_claimed_by_sibling: bool,
}

impl Installed<dyn Layer> {
    pub(crate) fn layer(layer: impl Layer) -> Self {
        let layer = Arc::new(layer);
        Self { value: layer.clone(), layer, ownership: None }
    }
}

impl Installed<dyn HopLayer> {
    pub(crate) fn hop_layer(layer: impl HopLayer) -> Self {
        let layer = Arc::new(layer);
        Self { value: layer.clone(), layer, ownership: None }
    }
}

impl<L: ?Sized> Installed<L> {
    /// Returns an ID that is the same for all clones of this `Installed`. A layer that is added twice gets
    /// two IDs.
    pub(crate) fn id(&self) -> *const () {
        Arc::as_ptr(&self.layer).cast()
    }
}

impl<L: ?Sized> Clone for Installed<L> {
    fn clone(&self) -> Self {
        Self {
            layer: self.layer.clone(),
            value: self.value.clone(),
            ownership: self.ownership.clone(),
        }
    }
}

/// Appends the layers of `upper` to `lower`. A layer that is already in `lower` is updated in place.
pub(super) fn add_new<L: ?Sized>(lower: &mut Vec<Installed<L>>, upper: &[Installed<L>]) {
    for layer in upper {
        match lower.iter_mut().find(|known| known.id() == layer.id()) {
            Some(known) => *known = layer.clone(),
            None => lower.push(layer.clone()),
        }
    }
}

impl Options {
    fn ownerships(&mut self) -> impl Iterator<Item = &mut Option<Ownership>> {
        let built_in = [&mut self.duplicates, &mut self.token_refresh, &mut self.retry];
        let built_in = built_in.into_iter().filter_map(|slot| slot.value_mut());
        let layers = self.layers.iter_mut().chain(built_in).map(|layer| &mut layer.ownership);
        layers.chain(self.hop_layers.iter_mut().map(|layer| &mut layer.ownership))
    }

    /// Creates or updates each layer's `Ownership`, when these options become the defaults of `client`.
    pub(super) fn assign_owners(&mut self, client: &ClientId) {
        let base = self.parsed_base_url();
        for ownership in self.ownerships() {
            let ownership = ownership.get_or_insert_with(|| Ownership::new(client));
            ownership.pass_to(client, base.as_ref());
        }
    }

    /// Sets each layer's `Ownership::owner` to `client`, unless it is already set. Called before the client's
    /// defaults are copied for use by another client.
    pub(super) fn record_owner(&mut self, client: &Arc<Snapshot>) {
        for ownership in self.ownerships().flatten() {
            ownership.owner.get_or_insert_with(|| client.clone());
        }
    }

    /// Records that a config which inherits these layers sets its own credentials for `method` (`None` for
    /// all methods). Those credentials take precedence over any that the layers add.
    pub(crate) fn override_layers(&mut self, method: Option<&Method>) {
        for ownership in self.ownerships().flatten() {
            if !ownership.overridden.contains(&method.cloned()) {
                ownership.overridden.push(method.cloned());
            }
        }
    }

    pub(crate) fn has_hop_layers(&self) -> bool {
        let built_in = [&self.digest, &self.circuit_breaker, &self.rate_limit];
        !self.hop_layers.is_empty()
            || !self.observers.is_empty()
            || self.replicas.is_given()
            || built_in.iter().any(|slot| slot.is_given())
    }

    pub(crate) fn has_layers(&self) -> bool {
        let built_in = [&self.duplicates, &self.token_refresh, &self.retry];
        !self.layers.is_empty()
            || !self.hop_layers.is_empty()
            || self.replicas.is_given()
            || built_in.iter().any(|slot| slot.is_given())
    }
}

impl Ownership {
    fn new(client: &ClientId) -> Self {
        Self {
            set_on: client.number,
            owner: None,
            original: None,
            overridden: Vec::new(),
            first_base: Arc::default(),
            origin_claimed_by_sibling: false,
        }
    }

    /// Updates this `Ownership` when the layer becomes a default of `client`. If the client that owned the
    /// layer has no base URL and `client` has one, `client` becomes the owner.
    fn pass_to(&mut self, client: &ClientId, base: Option<&Uri>) {
        if self.set_on == client.number {
            self.overridden.clear();
        }
        self.owner.take_if(|owner| owner.defaults.client.number == client.number);
        let Some(base) = base else { return };
        if self.owner.as_ref().is_some_and(|owner| owner.defaults.base_url().is_some()) {
            return;
        }
        let first_base = self.first_base.get_or_init(|| base.clone());
        if let Some(without_base) = self.owner.take() {
            self.origin_claimed_by_sibling = !url::same_origin(first_base, base);
            self.original = Some(without_base);
        }
    }
}
