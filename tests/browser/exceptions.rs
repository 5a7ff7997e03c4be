//! The wire cases that a browser does not answer as the other adapters do.

/// Cases that a browser answers by rules of its own. `docs/connect.md` gives the reasons.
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

/// Cases that ask for something which a browser forbids, and must be refused.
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
