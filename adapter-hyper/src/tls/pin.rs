//! Public-key pins, written as curl writes them.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac_sha256::Hash as Sha256;

use super::der;

/// The SHA-256 of a key in the form that certificates hold it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct KeyPin([u8; 32]);

/// With no pins, any key will do.
pub(super) fn check(pins: &[KeyPin], certificate: &[u8]) -> Result<(), NotPinned> {
    if pins.is_empty() {
        return Ok(());
    }
    let found = KeyPin(Sha256::hash(der::public_key(certificate).unwrap_or_default()));
    if pins.contains(&found) { Ok(()) } else { Err(NotPinned(found)) }
}

impl KeyPin {
    /// OkHttp's form has one slash, and base64 may begin with another, so the length decides.
    pub(super) fn parse(text: &str) -> Option<Self> {
        const ENCODED: usize = 44;
        let text = text.trim();
        let name_length = text.len().checked_sub(ENCODED)?;
        let (name, encoded) = text.split_at_checked(name_length)?;
        let hash = STANDARD.decode(encoded).ok()?;
        if !matches!(name, "sha256//" | "sha256/") {
            return None;
        }
        hash.try_into().ok().map(Self)
    }
}

impl fmt::Display for KeyPin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256//{}", STANDARD.encode(self.0))
    }
}

/// Holds the pin of the key that the server showed.
#[derive(Debug)]
pub(super) struct NotPinned(KeyPin);

impl fmt::Display for NotPinned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "its public key, {}, is not pinned; if its owner confirms a new key, add that with \
             pin_public_key",
            self.0
        )
    }
}

impl std::error::Error for NotPinned {}
