//! Deciding whether two calls can share a response.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::Next;
use crate::config::Installed;
use crate::formats::jar::CookieJar;
use crate::{Body, ProxyChoice};

/// A comparable key for everything other than the request that affects a call's response: the adapter, the
/// proxy, the cookie jar, the options for redirects and bodies, and the layers that you added which run
/// after the current layer. A fingerprint can also identify [a request body](Self::of_body).
///
/// Only compare the fingerprints of calls that are still running.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fingerprint(Vec<Bytes>);

impl Fingerprint {
    /// Returns a fingerprint that is equal for equal bodies, ignoring a multipart form's random boundary.
    /// Returns `None` for a stream, which cannot be compared.
    pub fn of_body(body: &Body) -> Option<Self> {
        let mut parts = Vec::new();
        body.identify(&mut parts).then_some(Self(parts))
    }
}

impl Next<'_> {
    /// Returns the call's [`Fingerprint`], or `None` if the call cannot share a response because it
    /// streams the response body or reports download progress.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        let config = self.call().config;
        if config.is_stream() || config.pick(|options| &options.on_download_progress).is_some() {
            return None;
        }
        let proxy = config.get_proxy();
        // The key is built from `Debug` output, and a proxy's `Debug` hides its credentials and headers.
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
            // Include the config's extensions and custom values, since a layer such as the cache might read
            // them as options or to identify the user.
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
