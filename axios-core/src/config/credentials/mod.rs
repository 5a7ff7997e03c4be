//! Decides which credentials a request carries, and which origins may receive them.
//!
//! **Precedence.** The most specific level that sets or removes `Authorization` decides: the request, then
//! the client, then its parents. Within a level, `auth` takes precedence over credentials in the URL, and
//! those over the header. A layer that sends a token counts as part of the level where it was set.
//!
//! **Origin.** A client with a base URL sends its default credentials, including secret query parameters,
//! only to that URL's origin. A request that is redirected to another origin loses all of its credentials.

mod origin;
mod precedence;

use http::{HeaderMap, HeaderName, HeaderValue};

pub(crate) use origin::{Destination, base_origin, cross_origin_params, leave_origin};
pub(crate) use precedence::{authorize, in_base_url, overrides_layer, yield_to_upper};

use crate::Config;
use crate::formats::secrets::is_credential_header;

pub(crate) fn is_credential(config: &Config, name: &HeaderName, value: &HeaderValue) -> bool {
    is_credential_header(name)
        || value.is_sensitive()
        || config.levels().any(|level| level.sensitive_headers.contains(name))
}

/// Marks each credential header as sensitive, which keeps it out of `Debug` output and out of HTTP/2's
/// header compression table.
pub(crate) fn mark_sensitive(config: &Config, headers: &mut HeaderMap) {
    for (name, value) in headers {
        if is_credential(config, name, value) {
            value.set_sensitive(true);
        }
    }
}
