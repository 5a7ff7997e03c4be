//! HTTP's data formats: URLs, parameters, bodies, content encodings, cookies and header syntax. This module
//! does not depend on calls or clients.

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
