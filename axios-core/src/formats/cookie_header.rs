//! The syntax of a `Cookie` header, which a browser and a jar share.

/// The cookies in a `Cookie` header, each as it is written there.
pub(crate) fn split(cookies: &[u8]) -> impl Iterator<Item = &[u8]> {
    cookies.split(|&byte| byte == b';').map(<[u8]>::trim_ascii)
}

/// Without `=` it is all value.
pub(crate) fn name_and_value(cookie: &[u8]) -> (&[u8], &[u8]) {
    match cookie.iter().position(|&byte| byte == b'=') {
        Some(at) => (cookie[..at].trim_ascii(), cookie[at + 1..].trim_ascii()),
        None => (&[], cookie.trim_ascii()),
    }
}
