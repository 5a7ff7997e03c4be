//! The wire cases that Node does not answer as the native adapters do.

/// Cases that Node answers by rules of its own. `docs/connect.md` gives the reasons.
pub const THE_HOST_DECIDES: &[&str] =
    &["server drops an idle connection", "zstd", "gzip cut short"];

/// Cases that ask for something which fetch cannot do, and must be refused.
pub const REFUSED: &[&str] = &[
    "proxy option",
    "proxy false",
    "decompress false",
    "cookie expiry in UTC",
    "cookies across a redirect and calls",
    "xsrf from the jar",
];
