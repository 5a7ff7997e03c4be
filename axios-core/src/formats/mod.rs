//! What HTTP is written in: URLs, params, bodies, content codings, cookies and headers' syntax.
//! Nothing here knows of a call or a client.

pub(crate) mod body;
pub(crate) mod coding;
pub(crate) mod cookie_header;
pub(crate) mod jar;
pub(crate) mod params;
pub(crate) mod redact;
pub(crate) mod scheme;
pub(crate) mod secrets;
#[cfg(feature = "tracing")]
pub(crate) mod semconv;
pub(crate) mod syntax;
pub(crate) mod url;
