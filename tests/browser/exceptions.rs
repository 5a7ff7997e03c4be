//! The cases in `tests/data/wire.json` for which a browser behaves differently from the other adapters.

/// Cases whose result the browser decides, not this library. `docs/connect.md` explains why.
pub const THE_HOST_DECIDES: &[&str] = &[
    "scheme-relative url outside a browser",
    "relative url without base",
    "default method and accept",
    "refused",
    "loop",
    "location in another scheme",
    "gzip in two members",
    "gzip cut short",
    "plain text marked gzip",
    "xsrf from the jar",
    "default content type on a get",
];

/// Cases that need something a browser forbids, so the call must be rejected.
pub const REFUSED: &[&str] = &[
    "one content-length",
    "keys in another spelling",
    "errors hide credentials",
    "credentials stay on their origin",
    "proxy option",
    "proxy false",
    "maxRedirects zero",
    "maxRedirects is inclusive",
    "decompress false",
    "sensitiveHeaders",
];
