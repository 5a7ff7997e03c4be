//! `Owner`: the client that a layer belongs to.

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

/// The client that a layer belongs to. That is the client that the layer was added to or, if that client
/// has no base URL, the first client derived from it (a child, grandchild and so on) that has one. A layer
/// added to one request belongs to that request's client.
///
/// ```
/// # use axios_core as axios;
/// /// Returns `true` if a layer may add its secret to this request.
/// fn may_sign(owner: axios::layer::Owner<'_>, request: &axios::Request) -> bool {
///     !owner.is_overridden() && owner.origin().is_some_and(|origin| request.stays_on(&origin))
/// }
/// ```
#[derive(Clone, Copy)]
pub struct Owner<'a> {
    call: &'a Call<'a>,
    ownership: Option<&'a Ownership>,
    /// A snapshot of the client that the layer belongs to, if a child client inherited the layer from it.
    /// `None` if the layer belongs to the client whose defaults the call uses.
    inherited_from: Option<&'a Snapshot>,
}

impl<'a> Owner<'a> {
    pub(super) fn new(call: &'a Call<'a>, ownership: Option<&'a Ownership>) -> Self {
        let inherited_from = ownership.and_then(|ownership| ownership.owner.as_deref());
        Self { call, ownership, inherited_from }
    }

    /// Returns the client that the layer belongs to. If that client has been dropped, or its base URL has
    /// moved to a new origin while the calling client still uses the old origin, returns a copy of the
    /// client as it was when the layer was inherited.
    pub fn client(&self) -> Client {
        let relative = self.call.client();
        if let Some(client) = self.live() {
            return client;
        }
        match (self.inherited_from, self.captured_defaults()) {
            (Some(snapshot), _) => snapshot.to_client(relative),
            (None, Some(defaults)) => Snapshot::of(defaults).to_client(relative),
            (None, None) => relative.clone(),
        }
    }

    /// The client that the layer was added to, even if that client has no base URL and the layer therefore
    /// belongs to one of its descendants.
    pub fn original(&self) -> Self {
        let original = self.ownership.and_then(|ownership| ownership.original.as_deref());
        Self { inherited_from: original.or(self.inherited_from), ..*self }
    }

    /// The parsed base URL of the client that the layer belongs to. Send the layer's credentials only to
    /// this origin; see [`Request::stays_on`](crate::Request::stays_on).
    ///
    /// Returns `None` if that client has no base URL. A layer's credentials are for only one origin, so
    /// this is also `None` if another child of the same parent, with a different origin, inherited the
    /// layer first.
    pub fn origin(&self) -> Option<Uri> {
        if self.ownership.is_some_and(|ownership| ownership.origin_claimed_by_sibling) {
            return None;
        }
        let current = self.live().map(|client| client.state().defaults.clone());
        let defaults = current.as_ref().or(self.captured_defaults())?;
        credentials::base_origin(defaults, self.call.config, self.call.adapter())
    }

    /// Returns `true` if `Authorization` is set or removed by the request, or by a descendant of the
    /// client that the layer was added to. A layer that adds credentials should then leave the request
    /// unchanged.
    pub fn is_overridden(&self) -> bool {
        credentials::overrides_layer(self.call.config, self.ownership)
    }

    /// Like [`is_overridden`](Self::is_overridden), for a layer that puts its credentials in `header`.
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

    /// Returns `true` if this layer was added closer to the request than the layer of `other`, which must
    /// be in the same call. From closest to farthest, a layer can be added to the request, its client, or
    /// that client's ancestors.
    pub fn is_nearer_than(&self, other: Owner<'_>) -> bool {
        let level = |owner: &Owner<'_>| owner.ownership.map_or(u64::MAX, |owned| owned.set_on);
        level(self) > level(&other)
    }

    /// Creates a future for the layer's own work, such as signing in. `work` receives the owning client
    /// when the future is first polled.
    ///
    /// Calls that `work` makes, on any client, have `label` among their
    /// [`task_labels`](Call::task_labels), so the layer can recognize them and pass them through. They
    /// are cancelled only by a token, signal or tag that `work` itself sets on them.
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

    /// For an inherited layer, returns the defaults that the layer's client had when the layer was
    /// inherited. Otherwise returns the call's defaults.
    fn captured_defaults(&self) -> Option<&'a Arc<Defaults>> {
        self.inherited_from.map(|snapshot| &snapshot.defaults).or(self.call.config.defaults())
    }

    /// Returns the client that the layer belongs to. Returns `None` if that client has been dropped, or its
    /// base URL has moved to a new origin while the calling client still uses the old origin.
    fn live(&self) -> Option<Client> {
        let captured = self.captured_defaults()?;
        let calling = self.call.config.defaults()?;
        let client = captured.client.upgrade()?;
        let now = &client.state().defaults;
        let has_changed_origin = captured.base_url().is_some()
            && !have_same_origin(captured, now)
            && have_same_origin(captured, calling);
        (!has_changed_origin).then_some(client)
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
