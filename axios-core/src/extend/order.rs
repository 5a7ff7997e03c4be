//! The order of layers, from the outside in. `docs/interceptors.md` has the same picture.
//!
//! ```text
//! layers      yours: the client's, then the request's
//!             duplicates        so that calls which share an answer share its refresh and retries
//!             token refresh     so that its replay is retried too
//!             retry
//! ───────────────────────────── for each attempt, and each of its redirects:
//! hop layers  Digest            since its challenge may set cookies
//!             sending cookies   so that yours see them
//!             yours: the client's, then the request's
//!             storing cookies   so that only the server's replies set any
//!             the rate limit    so that it counts what reaches the adapter, and nothing else
//! ```

use super::{Call, HopLayer, Layer};
use crate::Config;
use crate::adapter::Capability;
use crate::config::{CookieLayers, Installed, Options, Ownership};
use crate::formats::jar::Cookies;

pub(super) fn layers(config: &Config) -> impl Iterator<Item = &Installed<dyn Layer>> {
    let yours = config.added(|options| &options.layers);
    let duplicates = config.pick(|options| &options.duplicates);
    let token_refresh = config.pick(|options| &options.token_refresh);
    let retry = config.pick(|options| &options.retry);

    yours.chain(duplicates).chain(token_refresh).chain(retry)
}

pub(super) fn hop_layers<'a>(
    call: &Call<'a>,
) -> impl Iterator<Item = (&'a dyn HopLayer, Option<&'a Ownership>)> + use<'a> {
    let config = call.config;
    let parts = |added: &'a Installed<dyn HopLayer>| (&*added.layer, added.ownership.as_ref());
    let cookies = cookie_layers(call);

    let digest = config.pick(|options| &options.digest).map(parts);
    let send_cookies = cookies.map(|cookies| (cookies.send, None));
    let yours = config.added(|options| &options.hop_layers).map(parts);
    let store_cookies = cookies.map(|cookies| (cookies.store, None));
    let rate_limit = config.pick(|options| &options.rate_limit).map(parts);

    digest.into_iter().chain(send_cookies).chain(yours).chain(store_cookies).chain(rate_limit)
}

pub(super) fn has_hop_layers(call: &Call<'_>) -> bool {
    call.config.levels().any(Options::has_hop_layers) || cookie_layers(call).is_some()
}

/// A browser keeps its own cookies, and needs these layers for the XSRF header.
fn cookie_layers<'a>(call: &Call<'a>) -> Option<&'a CookieLayers> {
    let is_off = matches!(call.config.get_cookies(), Cookies::Off);
    if is_off && !call.adapter.has(Capability::Browser) {
        return None;
    }
    call.config.pick(|options| &options.cookie_layers)
}
