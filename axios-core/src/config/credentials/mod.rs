//! Decides which credentials a request carries, and which origins may receive them.
//!
//! **Precedence.** The request's config is checked first, then the client's, then those of the client's
//! parents. The first that sets or removes `Authorization` decides. Within one config, the `auth` option
//! overrides credentials in the URL, which override an `Authorization` header. A layer that sends a token
//! counts as part of the config that it was added to.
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
