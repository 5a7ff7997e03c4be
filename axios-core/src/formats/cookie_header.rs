//! Parses the `Cookie` header syntax. It is used for cookies from both the browser and the cookie jar.

/// Splits a `Cookie` header into its `name=value` pairs, without decoding them.
pub(crate) fn split(cookies: &[u8]) -> impl Iterator<Item = &[u8]> {
    cookies.split(|&byte| byte == b';').map(<[u8]>::trim_ascii)
}

/// Splits a cookie into its name and value. A cookie without `=` has an empty name.
pub(crate) fn name_and_value(cookie: &[u8]) -> (&[u8], &[u8]) {
    match cookie.iter().position(|&byte| byte == b'=') {
        Some(at) => (cookie[..at].trim_ascii(), cookie[at + 1..].trim_ascii()),
        None => (&[], cookie.trim_ascii()),
    }
}
