//! Whom a layer belongs to.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use http::Uri;

use super::Call;
use crate::config::{Holder, Ownership};
use crate::{BoxFuture, Client, MaybeSend, MaybeSync, credentials};

/// The client that a layer belongs to: the one that it was set on or, if that has no base URL,
/// the first descendant that has. A request's layer belongs to the request's client.
#[derive(Clone, Copy)]
pub struct Owner<'a> {
    call: &'a Call<'a>,
    ownership: Option<&'a Ownership>,
}

impl<'a> Owner<'a> {
    pub(super) fn new(call: &'a Call<'a>, ownership: Option<&'a Ownership>) -> Self {
        Self { call, ownership }
    }

    /// The client.
    pub fn client(&self) -> Client {
        match (self.ownership.map(|ownership| &ownership.owner), self.call.config.defaults()) {
            (Some(Holder::Other(client) | Holder::OtherWithoutBase(client)), _) => client.clone(),
            (_, Some(defaults)) => defaults.owner(),
            (_, None) => self.call.client().clone(),
        }
    }

    /// The client's base URL as it is now, parsed. The layer's credentials are for its origin; see
    /// [`Request::stays_on`](crate::Request::stays_on).
    ///
    /// A layer has one origin. So this is `None` without a base URL, and also for a client that
    /// inherited the layer after a sibling on another origin had.
    pub fn origin(&self) -> Option<Uri> {
        if self.ownership.is_some_and(|ownership| ownership.is_latecomer) {
            return None;
        }
        let defaults = &self.client().state().defaults;
        credentials::base_origin(defaults, self.call.config, self.call.adapter())
    }

    /// Whether the request, or a client nearer to it than the one that the layer was set on, sets
    /// or removes `Authorization`. A layer that sends credentials then leaves the request alone.
    pub fn is_overridden(&self) -> bool {
        credentials::overrides_layer(self.call.config, self.ownership)
    }

    /// Whether this layer was set nearer to the request than another of the same call.
    pub fn is_nearer_than(&self, other: Owner<'_>) -> bool {
        let level = |owner: &Owner<'_>| owner.ownership.map_or(u64::MAX, |owned| owned.set_on);
        level(self) > level(&other)
    }

    /// Makes a future of work that the layer does for itself, such as signing in. `work` is handed
    /// the client when the future is first polled.
    ///
    /// The calls that it makes, on any client, have `label` among their
    /// [`task_labels`](Call::task_labels), so the layer can let its own calls through. They are
    /// cancelled only by a token, signal or tag that `work` itself gives them.
    pub fn task<F>(
        &self,
        label: impl Any + MaybeSend + MaybeSync,
        work: impl FnOnce(Client) -> F + MaybeSend + 'static,
    ) -> BoxFuture<'static, F::Output>
    where
        F: Future + MaybeSend + 'static,
    {
        let scope = self.call.scope().of_task(Arc::new(label));
        let client = Client { task: scope.task.clone(), ..self.client() };
        Box::pin(scope.around(async { work(client).await }))
    }
}

impl fmt::Debug for Owner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").finish_non_exhaustive()
    }
}
