//! The order of layers, outermost first. `docs/extend.md` has the same diagram.
//!
//! ```text
//! layers      your layers        the client's, then the request's
//!             duplicates         outside refresh and retry, so calls that share a response share those too
//!             token refresh      outside retry, so the request with the new token is retried too
//!             retry
//!             replicas           inside retry, so each attempt chooses a server
//! ────────────────────────────── for each attempt, and each of its redirects:
//! hop layers  added by a layer   for example, the one that keeps a token fresh
//!             Digest             outside cookies, since its challenge may set some
//!             sending cookies    outside your hop layers, so they see the cookies
//!             your hop layers    the client's, then the request's
//!             deferred layers    for example the cache, which must see the fully signed request
//!             storing cookies    inside the cache, so only the server's responses set cookies
//!             replica health     inside the cache, so cache hits do not count
//!             circuit breaker    outside the rate limit, so a rejected request uses no quota
//!             rate limit         counts only requests that reach the adapter
//!             observers          see only requests that reach the adapter
//! ```

use super::{Call, Hop, HopLayer, Layer};
use crate::adapter::Capability;
use crate::config::{CookieLayers, Installed, Options, Ownership};
use crate::formats::jar::Cookies;
use crate::{Config, Error, Result};

pub(super) fn layers(config: &Config) -> impl Iterator<Item = &Installed<dyn Layer>> {
    let yours = config.added(|options| &options.layers);
    let duplicates = config.pick(|options| &options.duplicates);
    let token_refresh = config.pick(|options| &options.token_refresh);
    let retry = config.pick(|options| &options.retry);
    let replicas = config.pick(|options| &options.replicas).map(|replicas| &replicas.failover);

    yours.chain(duplicates).chain(token_refresh).chain(retry).chain(replicas)
}

type Step<'a> = (&'a dyn HopLayer, Option<&'a Ownership>);

pub(super) fn hop_layers<'a>(
    hop: &'a Hop<'a>,
    deferred: Deferred,
) -> impl Iterator<Item = Step<'a>> {
    let again = outer_hop_layers(hop).enumerate().filter(move |(at, _)| deferred.contains(*at));
    let store_cookies = cookie_layers(hop.call).map(|cookies| (cookies.store, None));
    let config = hop.call.config;
    let replicas = config.pick(|options| &options.replicas).map(|replicas| (replicas.watch, None));
    let circuit_breaker = config.pick(|options| &options.circuit_breaker).map(step);
    let rate_limit = config.pick(|options| &options.rate_limit).map(step);
    let observers = config.observers().next().map(|observer| (observer.hop_layer(), None));
    let innermost =
        [store_cookies, replicas, circuit_breaker, rate_limit, observers].into_iter().flatten();

    outer_hop_layers(hop).chain(again.map(|(_, step)| step)).chain(innermost)
}

/// The hop layers that are allowed to change a request.
fn outer_hop_layers<'a>(hop: &'a Hop<'a>) -> impl Iterator<Item = Step<'a>> {
    let config = hop.call.config;
    let by_layers = hop.added.iter().map(step);
    let digest = config.pick(|options| &options.digest).map(step);
    let send_cookies = cookie_layers(hop.call).map(|cookies| (cookies.send, None));
    let yours = config.added(|options| &options.hop_layers).map(step);

    by_layers.chain(digest).chain(send_cookies).chain(yours)
}

fn step(installed: &Installed<dyn HopLayer>) -> Step<'_> {
    (&*installed.layer, installed.ownership.as_ref())
}

/// Returns `true` if the hop layer at `index` already runs so late that `NextHop::defer` would not move it
/// any closer to the adapter.
pub(super) fn is_innermost(hop: &Hop<'_>, deferred: Deferred, index: usize) -> bool {
    let count = outer_hop_layers(hop).count();
    index >= count || (index + 1 == count && deferred.is_empty())
}

#[inline]
pub(super) fn has_hop_layers(call: &Call<'_>) -> bool {
    call.added_hop_layers.get().is_some()
        || call.config.levels().any(Options::has_hop_layers)
        || cookie_layers(call).is_some()
}

/// A bit set of the indexes of the hop layers that have called `NextHop::defer`.
#[derive(Clone, Copy, Default)]
pub(super) struct Deferred(u64);

impl Deferred {
    pub(super) fn with(self, index: usize) -> Result<Self> {
        if index >= u64::BITS as usize {
            return Err(Error::bad_option("hop_layer", "only the first 64 hop layers can defer"));
        }
        Ok(Self(self.0 | 1 << index))
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn contains(self, index: usize) -> bool {
        index < u64::BITS as usize && self.0 & 1 << index != 0
    }
}

/// The cookie layers, if the call needs them. A browser stores cookies itself, but still needs these
/// layers for the XSRF header.
fn cookie_layers<'a>(call: &Call<'a>) -> Option<&'a CookieLayers> {
    let is_off = matches!(call.config.get_cookies(), Cookies::Off);
    if is_off && !call.adapter.has(Capability::Browser) {
        return None;
    }
    call.config.pick(|options| &options.cookie_layers)
}
