//! The cases in `tests/data/wire.json` for which Node behaves differently from the native adapters.

/// Cases whose result Node decides, not this library. `docs/connect.md` explains why.
pub const THE_HOST_DECIDES: &[&str] =
    &["server drops an idle connection", "zstd", "gzip cut short"];

/// Cases that need something fetch cannot do, so the call must be rejected.
pub const REFUSED: &[&str] = &[
    "proxy option",
    "proxy false",
    "decompress false",
    "cookie expiry in UTC",
    "cookies across a redirect and calls",
    "xsrf from the jar",
];
