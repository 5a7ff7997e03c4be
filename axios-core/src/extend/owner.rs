//! Whom a layer belongs to.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, Uri};

use super::Call;
use crate::client_state::Snapshot;
use crate::config::credentials;
use crate::config::{Defaults, Ownership};
use crate::formats::url;
use crate::{BoxFuture, Client, MaybeSend, MaybeSync};

/// The client that a layer belongs to: the one that it was set on or, if that has no base URL,
/// the first descendant that has. A request's layer belongs to the request's client.
///
/// ```
/// # use axios_core as axios;
/// /// Whether a layer's secret may go with this request.
/// fn may_sign(owner: axios::layer::Owner<'_>, request: &axios::Request) -> bool {
///     !owner.is_overridden() && owner.origin().is_some_and(|origin| request.stays_on(&origin))
/// }
/// ```
#[derive(Clone, Copy)]
pub struct Owner<'a> {
    call: &'a Call<'a>,
    ownership: Option<&'a Ownership>,
    /// `None` for the client whose defaults the call has.
    inherited_from: Option<&'a Snapshot>,
}

impl<'a> Owner<'a> {
    pub(super) fn new(call: &'a Call<'a>, ownership: Option<&'a Ownership>) -> Self {
        let inherited_from = ownership.and_then(|ownership| ownership.owner.as_deref());
        Self { call, ownership, inherited_from }
    }

    /// The client. If it has been dropped, or has left the origin that the calling client is on,
    /// this is a copy of it from when the layer was inherited.
    pub fn client(&self) -> Client {
        let relative = self.call.client();
        if let Some(client) = self.live() {
            return client;
        }
        match (self.inherited_from, self.defaults_then()) {
            (Some(snapshot), _) => snapshot.revive(relative),
            (None, Some(defaults)) => Snapshot::of(defaults).revive(relative),
            (None, None) => relative.clone(),
        }
    }

    /// The client that the layer was set on, even if a descendant has taken it over.
    pub fn original(&self) -> Self {
        let original = self.ownership.and_then(|ownership| ownership.original.as_deref());
        Self { inherited_from: original.or(self.inherited_from), ..*self }
    }

    /// The client's base URL, parsed. The layer's credentials are for its origin; see
    /// [`Request::stays_on`](crate::Request::stays_on).
    ///
    /// A layer has one origin. So this is `None` without a base URL, and also for a client that
    /// inherited the layer after a sibling on another origin had.
    pub fn origin(&self) -> Option<Uri> {
        if self.ownership.is_some_and(|ownership| ownership.is_latecomer) {
            return None;
        }
        let present = self.live().map(|client| client.state().defaults.clone());
        let defaults = present.as_ref().or(self.defaults_then())?;
        credentials::base_origin(defaults, self.call.config, self.call.adapter())
    }

    /// Whether the request, or a client nearer to it than the one that the layer was set on, sets
    /// or removes `Authorization`. A layer that sends credentials then leaves the request alone.
    pub fn is_overridden(&self) -> bool {
        credentials::overrides_layer(self.call.config, self.ownership)
    }

    /// As [`is_overridden`](Self::is_overridden), for a layer whose credentials go in any header.
    pub fn is_header_overridden(&self, header: &HeaderName) -> bool {
        if header == AUTHORIZATION {
            return self.is_overridden();
        }
        let config = self.call.config;
        let method = config.get_method();
        if config.own().is_some_and(|own| own.headers.names(header, Some(method))) {
            return true;
        }
        let Some(owner) = self.original().inherited_from else { return false };
        let setting = |defaults: &Defaults| {
            let mut headers = HeaderMap::new();
            defaults.options.headers.apply(method, &mut headers, &|_, _| true);
            (defaults.options.headers.names(header, Some(method)), headers.remove(header))
        };
        config.defaults().is_some_and(|calling| setting(calling) != setting(&owner.defaults))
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
        Box::pin(scope.around(Box::pin(async { work(client).await })))
    }

    /// The owner's defaults as the call knows them.
    fn defaults_then(&self) -> Option<&'a Arc<Defaults>> {
        self.inherited_from.map(|snapshot| &snapshot.defaults).or(self.call.config.defaults())
    }

    /// The owner itself, unless it is gone or has left the call's client behind on its old origin.
    fn live(&self) -> Option<Client> {
        let then = self.defaults_then()?;
        let calling = self.call.config.defaults()?;
        let client = then.client.upgrade()?;
        let now = &client.state().defaults;
        let has_left = then.base_url().is_some()
            && !have_same_origin(then, now)
            && have_same_origin(then, calling);
        (!has_left).then_some(client)
    }
}

fn have_same_origin(a: &Defaults, b: &Defaults) -> bool {
    if a.base_url() == b.base_url() {
        return true;
    }
    match (a.options.parsed_base_url(), b.options.parsed_base_url()) {
        (Some(a), Some(b)) => url::same_origin(&a, &b),
        _ => false,
    }
}

impl fmt::Debug for Owner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").finish_non_exhaustive()
    }
}
