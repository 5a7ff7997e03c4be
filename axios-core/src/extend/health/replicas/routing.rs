//! What a request knows of its service's replicas, and moving its URL from one to another.

use std::borrow::Cow;
use std::sync::Arc;

use http::Uri;

use super::{BaseUrl, Members, Replica, ReplicaLayers, Set};
use crate::config::uri::has_absolute_url;
use crate::formats::url::same_origin;
use crate::{Error, ErrorKind, Request, Result};

#[derive(Clone)]
pub(crate) struct Routing {
    pub(super) set: Arc<Set>,
    /// As they were when the attempt began. Only these get the service's credentials.
    pub(super) members: Members,
    /// False if the caller has named a replica, or another server.
    pub(super) is_for_any_replica: bool,
    /// Whether the attempt has a healthy replica to move to, should its own be ejected before it is sent.
    pub(super) has_alternative: bool,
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
        on_origin.max_by_key(|it| it.base.strip_from(url).map(|_| it.base.path().len()))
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
    /// For a request that was built on the set's name, which may no longer be a member.
    pub(crate) fn attach(&self, request: &mut Request) -> Result<()> {
        let config = request.config();
        let is_relative = self.stand_behind(config.pick(|options| &options.base_url))
            && !has_absolute_url(config);
        let has_left = config.link.as_ref().is_some_and(|link| link.has_left_origin);
        let members = self.set.members();
        let parts = request.edit();
        if is_relative {
            parts.url = members[0].base.adopt(&parts.url, &self.set.name)?;
        }
        parts.routing = Some(Arc::new(Routing {
            set: self.set.clone(),
            members,
            is_for_any_replica: is_relative && !has_left,
            has_alternative: false,
        }));
        Ok(())
    }
}

impl Request {
    /// The base URL of the replica that this request goes to.
    #[doc(hidden)]
    pub fn replica_base_url(&self) -> Option<&str> {
        Some(&self.0.routing.as_ref()?.replica_of(self.url())?.base.text)
    }

    /// A URL on any replica, as it is on the client's base URL. Other URLs are returned as they are.
    #[doc(hidden)]
    pub fn as_service_url<'u>(&self, url: &'u Uri) -> Cow<'u, Uri> {
        let moved = self.0.routing.as_ref().and_then(|routing| {
            let base = &routing.replica_of(url)?.base;
            base.strip_from(url)?;
            routing.set.name.adopt(url, base).ok()
        });
        moved.map_or(Cow::Borrowed(url), Cow::Owned)
    }

    /// The URL that says which resource is asked for. It is the same whichever replica the client has chosen,
    /// but not if the caller or a redirect has named one.
    #[doc(hidden)]
    pub fn resource_url(&self) -> Cow<'_, Uri> {
        match &self.0.routing {
            Some(routing) if routing.is_for_any_replica && self.redirects().is_empty() => {
                self.as_service_url(self.url())
            }
            _ => Cow::Borrowed(self.url()),
        }
    }
}
