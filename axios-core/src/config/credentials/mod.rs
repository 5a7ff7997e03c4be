//! Which credentials a request carries, and where they may go.
//!
//! **Precedence.** The nearest level that says anything about `Authorization` decides: the
//! request, then the client, then its parents. Within a level, `auth` beats credentials in the
//! URL, which beat the header. A layer that sends a token stands at the level where it was set.
//!
//! **Origin.** A client with a base URL sends its default credentials, secret params among them,
//! to that URL's origin alone,
//! and a request that moves to another origin leaves all of its credentials behind.

mod origin;
mod precedence;

use http::{HeaderMap, HeaderName, HeaderValue};

pub(crate) use origin::{Destination, base_origin, leave_origin, params_off_origin};
pub(crate) use precedence::{authorize, give_way, in_base_url, overrides_layer};

use crate::Config;
use crate::formats::secrets::is_credential_header;

pub(crate) fn is_credential(config: &Config, name: &HeaderName, value: &HeaderValue) -> bool {
    is_credential_header(name)
        || value.is_sensitive()
        || config.levels().any(|level| level.sensitive_headers.contains(name))
}

/// Marks each credential, so that it is hidden from output and from HTTP/2's header table.
pub(crate) fn mark_sensitive(config: &Config, headers: &mut HeaderMap) {
    for (name, value) in headers {
        if is_credential(config, name, value) {
            value.set_sensitive(true);
        }
    }
}
