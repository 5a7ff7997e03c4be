//! Layers as a config stores them, with a record of which client owns each.

use std::sync::{Arc, OnceLock};

use http::{Method, Uri};

use super::Options;
use crate::client_state::{ClientId, Snapshot};
use crate::extend::{HopLayer, Layer};
use crate::formats::url;
use crate::platform::SharedAny;

/// A [`Layer`] or a [`HopLayer`] that was added to a config by one call of a setter.
pub(crate) struct Installed<L: ?Sized> {
    pub(crate) layer: Arc<L>,
    /// The same object as `layer`, kept as `Any` so that it can be downcast to its concrete type.
    pub(crate) value: SharedAny,
    /// `None` until the layer becomes part of a client's defaults, so always `None` for a request's layer.
    pub(crate) ownership: Option<Ownership>,
}

/// Records which client a layer belongs to, as child clients inherit the layer.
#[derive(Clone)]
pub(crate) struct Ownership {
    /// The ID number of the client that the layer was added to.
    pub(crate) set_on: u64,
    /// The client that owns the layer. `None` means the client whose defaults contain this record.
    pub(crate) owner: Option<Arc<Snapshot>>,
    /// The client that the layer was added to, if that client had no base URL and a descendant became the
    /// owner.
    pub(crate) original: Option<Arc<Snapshot>>,
    /// The methods for which a descendant client sets or removes `Authorization`, overriding the layer's
    /// credentials. `None` means all methods.
    pub(crate) overridden: Vec<Option<Method>>,
    /// The base URL of the layer's first owner that had one. Shared by all clients that inherit the layer.
    first_base: Arc<OnceLock<Uri>>,
    /// True if a sibling client with another origin became an owner of the layer first. The layer's
    /// credentials are then not sent for this owner.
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
    /// Returns an ID that is the same for all clones of this layer, and different for each call of a setter.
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

    /// Decides which client owns each layer, when these options become the defaults of `client`.
    pub(super) fn assign_owners(&mut self, client: &ClientId) {
        let base = self.parsed_base_url();
        for ownership in self.ownerships() {
            let ownership = ownership.get_or_insert_with(|| Ownership::new(client));
            ownership.pass_to(client, base.as_ref());
        }
    }

    /// Records `client` as the owner of each layer that has no explicit owner yet. Called before the client's
    /// defaults are copied for use by another client.
    pub(super) fn record_owner(&mut self, client: &Arc<Snapshot>) {
        for ownership in self.ownerships().flatten() {
            ownership.owner.get_or_insert_with(|| client.clone());
        }
    }

    /// Records that credentials were set for `method` (`None` for all methods) after the layers were
    /// inherited, so those credentials take precedence over any that the layers add.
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

    /// Updates the record when the layer becomes a default of `client`. If the previous owner has no base URL
    /// and `client` has one, `client` becomes the owner.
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
