//! A layer in a config, and which client it belongs to.

use std::sync::{Arc, OnceLock};

use http::{Method, Uri};

use super::Options;
use crate::client_state::{ClientId, Snapshot};
use crate::extend::{HopLayer, Layer};
use crate::formats::url;
use crate::platform::SharedAny;

/// A [`Layer`] or a [`HopLayer`], as one call of a setter added it.
pub(crate) struct Installed<L: ?Sized> {
    pub(crate) layer: Arc<L>,
    /// The same value, for finding it by its type.
    pub(crate) value: SharedAny,
    /// `None` until a client takes it as a default, so always for a request's.
    pub(crate) ownership: Option<Ownership>,
}

#[derive(Clone)]
pub(crate) struct Ownership {
    /// The number of the client that it was set on.
    pub(crate) set_on: u64,
    /// `None` for the client whose defaults these are.
    pub(crate) owner: Option<Arc<Snapshot>>,
    /// The client that it was set on, if that had no base URL and a descendant has taken over.
    pub(crate) original: Option<Arc<Snapshot>>,
    /// The methods for which a descendant of that client has its own say on `Authorization`.
    /// `None` stands for all.
    pub(crate) overridden: Vec<Option<Method>>,
    /// The base URL of the first owner that had one, among all who inherit this layer.
    first_base: Arc<OnceLock<Uri>>,
    /// Whether the owner came to it after a sibling on another origin had.
    pub(crate) is_latecomer: bool,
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
    /// The same for every copy, and different for each call of a setter.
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

/// Adds the layers of `upper`. One that is already there is not added a second time.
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

    /// Settles who owns each layer, as these options become the defaults of `client`.
    pub(super) fn assign_owners(&mut self, client: &ClientId) {
        let base = self.parsed_base_url();
        for ownership in self.ownerships() {
            let ownership = ownership.get_or_insert_with(|| Ownership::new(client));
            ownership.pass_to(client, base.as_ref());
        }
    }

    /// Names the owner of the layers that belong to `client`, as its defaults are handed out.
    pub(super) fn name_owner(&mut self, client: &Arc<Snapshot>) {
        for ownership in self.ownerships().flatten() {
            ownership.owner.get_or_insert_with(|| client.clone());
        }
    }

    /// Notes that credentials for a method, or for all, are given after the inherited layers were.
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
            is_latecomer: false,
        }
    }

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
            self.is_latecomer = !url::same_origin(first_base, base);
            self.original = Some(without_base);
        }
    }
}
