//! Telling whether one call's answer would do for another.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::Next;
use crate::config::Installed;
use crate::formats::jar::CookieJar;
use crate::{Body, ProxyChoice};

/// Stands for what shapes a call's exchange apart from the request: the adapter, the proxy, the
/// cookie jar, the rules for redirects and bodies, and the layers that were added inside the one
/// that asks. Or it stands for [a body](Self::of_body).
///
/// Compare it only with those of calls that are still running.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(Vec<Bytes>);

impl Fingerprint {
    /// The same for equal bodies, whatever boundary a form has drawn. It is `None` for a stream,
    /// which equals no other.
    pub fn of_body(body: &Body) -> Option<Self> {
        let mut parts = Vec::new();
        body.identify(&mut parts).then_some(Self(parts))
    }
}

impl Next<'_> {
    /// The call's [`Fingerprint`], or `None` if it needs an exchange of its own because it streams
    /// the body or reports its progress.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        let config = self.call().config;
        if config.is_stream() || config.pick(|options| &options.on_download_progress).is_some() {
            return None;
        }
        let proxy = config.get_proxy();
        // A proxy's `Debug` hides these.
        let proxy_credentials = match &proxy {
            Some(ProxyChoice::Through(proxy)) => {
                let headers = proxy.headers().map(|(name, value)| (name, value.as_bytes()));
                Some((proxy.credentials(), headers.collect::<Vec<_>>()))
            }
            _ => None,
        };
        let adapter = Arc::as_ptr(self.call().adapter).cast::<()>();
        let hook = config.pick(|options| &options.before_redirect);
        let layers = config.added(|options| &options.layers).skip(self.position).map(Installed::id);
        let hop_layers = config.added(|options| &options.hop_layers).map(Installed::id);
        let digest = config.pick(|options| &options.digest).map(Installed::id);
        let mut steps: Vec<_> = layers.chain(hop_layers).collect();
        let mut custom = None;
        if !steps.is_empty() {
            // A layer may be steered by these, as the cache is, or tell users apart by them.
            let extensions = config.levels().flat_map(|level| &level.extensions);
            steps.extend(extensions.map(|value| Arc::as_ptr(value).cast()));
            custom =
                config.keyed(|options| &options.custom).map(|values| values.to_value().to_json());
        }
        steps.extend(digest);
        let jar = self.call().cookie_jar().map(CookieJar::session_id);
        let hook = hook.map(|hook| Arc::as_ptr(hook).cast::<()>());
        let sensitive: Vec<_> =
            config.levels().flat_map(|level| &level.sensitive_headers).collect();
        let options = config.exchange_options();
        let parts =
            (adapter, &proxy, proxy_credentials, jar, hook, sensitive, steps, custom, options);
        Some(Fingerprint(vec![format!("{parts:?}").into()]))
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fingerprint").finish_non_exhaustive()
    }
}
