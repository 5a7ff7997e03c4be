//! A request's replica routing state, and the rewriting of its URL from one replica to another.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use http::Uri;

use super::{BaseUrl, Members, Replica, ReplicaLayers, Set};
use crate::config::uri::has_absolute_url;
use crate::formats::url::same_origin;
use crate::{Config, Error, ErrorKind, Request, Result};

#[derive(Clone)]
pub(crate) struct Routing {
    pub(super) set: Arc<Set>,
    /// A snapshot of the replicas, taken when the attempt began. Only these receive the service's
    /// credentials.
    pub(super) members: Members,
    /// True if any replica may serve the request. False if the caller specified a replica or another server.
    pub(super) is_for_any_replica: bool,
    /// `None` until a replica has been chosen.
    pub(super) choice: Option<Arc<Choice>>,
}

/// One attempt's choice of a replica.
pub(super) struct Choice {
    /// The request's URL before a replica was chosen. It is the same for every attempt.
    pub(super) original_url: Uri,
    /// True if there is another healthy (not ejected) replica to fail over to.
    pub(super) has_alternative: bool,
    /// Set once the request has passed the cache on its way to the replica. Stays false for a cache hit.
    pub(super) is_used: AtomicBool,
}

impl Routing {
    pub(crate) fn has_origin_of(&self, url: &Uri) -> bool {
        self.members.iter().any(|replica| same_origin(&replica.base.uri, url))
    }

    /// Returns true if `url` is on one of the service's origins, and so shares the service's credentials.
    pub(crate) fn is_service(&self, url: &Uri) -> bool {
        same_origin(&self.set.service_url.uri, url) || self.has_origin_of(url)
    }

    /// Returns the replica that `url` belongs to. Replicas can share an origin, so one whose base path
    /// matches is preferred.
    pub(super) fn replica_of(&self, url: &Uri) -> Option<&Arc<Replica>> {
        let on_origin = self.members.iter().filter(|it| same_origin(&it.base.uri, url));
        on_origin.max_by_key(|it| it.base.strip_from(url).is_some())
    }
}

impl BaseUrl {
    fn path(&self) -> &str {
        self.uri.path().trim_end_matches('/')
    }

    /// Returns the path and query of `url` without this base URL's path, or `None` if `url` is not under that
    /// path.
    pub(super) fn strip_from<'u>(&self, url: &'u Uri) -> Option<&'u str> {
        let rest = url.path_and_query()?.as_str().strip_prefix(self.path())?;
        (rest.is_empty() || rest.starts_with(['/', '?'])).then_some(rest)
    }

    /// Rewrites `url` from the base URL `from` to this base URL. A path that is not under `from`, for example
    /// after `../`, is left unchanged.
    pub(super) fn rebase(&self, url: &Uri, from: &Self) -> Result<Uri> {
        let mut parts = self.uri.clone().into_parts();
        let invalid = |cause| Error::new(ErrorKind::InvalidUrl, format!("bad URL: {cause}"));
        parts.path_and_query = match from.strip_from(url) {
            Some(rest) if from.path() != self.path() => {
                let slash = if self.path().is_empty() && !rest.starts_with('/') { "/" } else { "" };
                let target = [self.path(), slash, rest].concat();
                Some(target.try_into().map_err(|cause| invalid(http::Error::from(cause)))?)
            }
            _ => url.path_and_query().cloned(),
        };
        Uri::from_parts(parts).map_err(|cause| invalid(cause.into()))
    }
}

impl ReplicaLayers {
    /// Returns a new request's routing state, or `None` if the client was given a base URL after its
    /// replicas, which overrides them.
    pub(crate) fn routing(&self, config: &Config) -> Result<Option<Arc<Routing>>> {
        let Some(defaults) = config.defaults().map(|defaults| &defaults.options) else {
            return Ok(None);
        };
        // Reject replicas that were set on a request: the client's credentials would be sent to whatever
        // hosts they list.
        if !defaults.replicas.value().is_some_and(|it| Arc::ptr_eq(&it.set, &self.set)) {
            return Err(Error::bad_option("replicas", "set them on a client, not on a request"));
        }
        if !self.owns_base_url(defaults.base_url.value()) {
            return Ok(None);
        }
        let is_relative = self.owns_base_url(config.pick(|options| &options.base_url))
            && !has_absolute_url(config);
        let has_left_origin = config.link.as_ref().is_some_and(|link| link.has_left_origin);
        Ok(Some(Arc::new(Routing {
            set: self.set.clone(),
            members: self.set.members(),
            is_for_any_replica: is_relative && !has_left_origin,
            choice: None,
        })))
    }
}

impl Request {
    /// Rewrites the URL to point to the first replica in the current list. A request's URL is built from
    /// `service_url`, the first URL of the original list, which might no longer be a replica.
    #[inline]
    pub(crate) fn move_to_first_replica(&mut self) -> Result<()> {
        if let Some(routing) = &self.0.routing
            && routing.is_for_any_replica
            && same_origin(&routing.set.service_url.uri, self.url())
        {
            self.edit().url =
                routing.members[0].base.rebase(self.url(), &routing.set.service_url)?;
        }
        Ok(())
    }

    /// Returns the request's URL as it was before a replica was chosen.
    pub(crate) fn original_url(&self) -> &Uri {
        self.choice().map_or(self.url(), |choice| &choice.original_url)
    }

    pub(super) fn choice(&self) -> Option<&Choice> {
        self.0.routing.as_ref()?.choice.as_deref()
    }

    /// Returns true if any replica may serve this request. Returns false if the caller specified a replica,
    /// or a redirect has changed the origin.
    #[doc(hidden)]
    pub fn is_for_any_replica(&self) -> bool {
        self.0.routing.as_ref().is_some_and(|routing| routing.is_for_any_replica)
            && self.redirects().iter().all(|earlier| same_origin(earlier, self.url()))
    }

    /// Returns true if this request would fail over to a healthy replica, should its chosen one be
    /// unreachable.
    #[doc(hidden)]
    pub fn can_fail_over(&self) -> bool {
        self.choice().is_some_and(|choice| choice.has_alternative) && self.redirects().is_empty()
    }

    /// Returns the base URL of the replica that this request is sent to.
    #[doc(hidden)]
    pub fn replica_base_url(&self) -> Option<&str> {
        Some(&self.0.routing.as_ref()?.replica_of(self.url())?.base.text)
    }

    /// Rewrites a URL on one of the replicas to the equivalent URL under the client's base URL.
    #[doc(hidden)]
    pub fn as_service_url(&self, url: &Uri) -> Option<Uri> {
        let routing = self.0.routing.as_ref()?;
        let base = &routing.replica_of(url)?.base;
        base.strip_from(url)?;
        routing.set.service_url.rebase(url, base).ok()
    }

    /// Returns a URL whose origin identifies this request's server. All replicas of a service get the same
    /// one.
    #[doc(hidden)]
    pub fn service_origin(&self) -> &Uri {
        let routing = self.0.routing.as_ref().filter(|it| it.has_origin_of(self.url()));
        routing.map_or(self.url(), |routing| &routing.set.service_url.uri)
    }

    /// Returns the URL that identifies the requested resource. It is the same whichever replica was chosen.
    #[doc(hidden)]
    pub fn resource_url(&self) -> Cow<'_, Uri> {
        let moved = self.is_for_any_replica().then(|| self.as_service_url(self.url()));
        moved.flatten().map_or(Cow::Borrowed(self.url()), Cow::Owned)
    }
}
