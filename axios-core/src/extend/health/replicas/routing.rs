//! What a request knows of its service's replicas, and moving its URL from one to another.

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
    /// As they were when the attempt began. Only these get the service's credentials.
    pub(super) members: Members,
    /// False if the caller has named a replica, or another server.
    pub(super) is_for_any_replica: bool,
    /// `None` until a replica has been chosen.
    pub(super) choice: Option<Arc<Choice>>,
}

/// One attempt's choice of a replica.
pub(super) struct Choice {
    /// The request's URL before it, which is the same for each attempt.
    pub(super) asked: Uri,
    /// Whether another replica that is not ejected remains.
    pub(super) has_alternative: bool,
    /// False for as long as a cache may still answer in the replica's place.
    pub(super) is_used: AtomicBool,
}

impl Routing {
    pub(crate) fn has_origin_of(&self, url: &Uri) -> bool {
        self.members.iter().any(|replica| same_origin(&replica.base.uri, url))
    }

    /// Whether credentials for this URL's origin are those of the service.
    pub(crate) fn is_service(&self, url: &Uri) -> bool {
        same_origin(&self.set.name.uri, url) || self.has_origin_of(url)
    }

    /// Replicas may share an origin, and differ in their paths.
    pub(super) fn replica_of(&self, url: &Uri) -> Option<&Arc<Replica>> {
        let on_origin = self.members.iter().filter(|it| same_origin(&it.base.uri, url));
        on_origin.max_by_key(|it| it.base.strip_from(url).is_some())
    }
}

impl BaseUrl {
    fn path(&self) -> &str {
        self.uri.path().trim_end_matches('/')
    }

    /// The path and query of `url` below this base's path.
    pub(super) fn strip_from<'u>(&self, url: &'u Uri) -> Option<&'u str> {
        let rest = url.path_and_query()?.as_str().strip_prefix(self.path())?;
        (rest.is_empty() || rest.starts_with(['/', '?'])).then_some(rest)
    }

    /// Moves a URL from another base to this one. A path outside that base, as after `../`, is kept whole.
    pub(super) fn adopt(&self, url: &Uri, from: &Self) -> Result<Uri> {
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
    /// Returns `None` if a base URL has taken the set's place on the client.
    pub(crate) fn routing(&self, config: &Config) -> Result<Option<Arc<Routing>>> {
        let Some(defaults) = config.defaults().map(|defaults| &defaults.options) else {
            return Ok(None);
        };
        // The client's credentials would follow it to wherever its members are.
        if !defaults.replicas.value().is_some_and(|it| Arc::ptr_eq(&it.set, &self.set)) {
            return Err(Error::bad_option("replicas", "set them on a client, not on a request"));
        }
        if !self.stand_behind(defaults.base_url.value()) {
            return Ok(None);
        }
        let is_relative = self.stand_behind(config.pick(|options| &options.base_url))
            && !has_absolute_url(config);
        let has_left = config.link.as_ref().is_some_and(|link| link.has_left_origin);
        Ok(Some(Arc::new(Routing {
            set: self.set.clone(),
            members: self.set.members(),
            is_for_any_replica: is_relative && !has_left,
            choice: None,
        })))
    }
}

impl Request {
    /// For a request that was built on the set's name, which may no longer be a member.
    #[inline]
    pub(crate) fn move_to_first_replica(&mut self) -> Result<()> {
        if let Some(routing) = &self.0.routing
            && routing.is_for_any_replica
            && same_origin(&routing.set.name.uri, self.url())
        {
            self.edit().url = routing.members[0].base.adopt(self.url(), &routing.set.name)?;
        }
        Ok(())
    }

    /// The URL before a replica was chosen.
    pub(crate) fn asked_url(&self) -> &Uri {
        self.choice().map_or(self.url(), |choice| &choice.asked)
    }

    pub(super) fn choice(&self) -> Option<&Choice> {
        self.0.routing.as_ref()?.choice.as_deref()
    }

    /// Whether any replica would do. It is false if the caller has named one, or a redirect has changed origin.
    #[doc(hidden)]
    pub fn is_for_any_replica(&self) -> bool {
        self.0.routing.as_ref().is_some_and(|routing| routing.is_for_any_replica)
            && self.redirects().iter().all(|earlier| same_origin(earlier, self.url()))
    }

    /// Whether it would move to a healthy replica, if it could not be sent to its own.
    #[doc(hidden)]
    pub fn can_fail_over(&self) -> bool {
        self.choice().is_some_and(|choice| choice.has_alternative) && self.redirects().is_empty()
    }

    /// The base URL of the replica that this request goes to.
    #[doc(hidden)]
    pub fn replica_base_url(&self) -> Option<&str> {
        Some(&self.0.routing.as_ref()?.replica_of(self.url())?.base.text)
    }

    /// A URL on a replica, as it is on the client's base URL.
    #[doc(hidden)]
    pub fn as_service_url(&self, url: &Uri) -> Option<Uri> {
        let routing = self.0.routing.as_ref()?;
        let base = &routing.replica_of(url)?.base;
        base.strip_from(url)?;
        routing.set.name.adopt(url, base).ok()
    }

    /// A URL on the origin that stands for this request's server, or for all of its replicas.
    #[doc(hidden)]
    pub fn service_origin(&self) -> &Uri {
        let routing = self.0.routing.as_ref().filter(|it| it.has_origin_of(self.url()));
        routing.map_or(self.url(), |routing| &routing.set.name.uri)
    }

    /// The URL that says which resource is asked for. It is the same whichever replica has been chosen.
    #[doc(hidden)]
    pub fn resource_url(&self) -> Cow<'_, Uri> {
        let moved = self.is_for_any_replica().then(|| self.as_service_url(self.url()));
        moved.flatten().map_or(Cow::Borrowed(self.url()), Cow::Owned)
    }
}
