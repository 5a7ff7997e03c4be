//! Public-key pins, in curl's `sha256//` format.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hmac_sha256::Hash as Sha256;

use super::der;

/// The SHA-256 hash of a certificate's `SubjectPublicKeyInfo`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct KeyPin([u8; 32]);

/// Checks the certificate's public key against the pins. If there are no pins, any key is accepted.
pub(super) fn check(pins: &[KeyPin], certificate: &[u8]) -> Result<(), NotPinned> {
    if pins.is_empty() {
        return Ok(());
    }
    let found = KeyPin(Sha256::hash(der::public_key(certificate).unwrap_or_default()));
    if pins.contains(&found) { Ok(()) } else { Err(NotPinned(found)) }
}

impl KeyPin {
    /// Parses curl's `sha256//` form or OkHttp's `sha256/` form. Base64 can itself start with a slash, so
    /// the prefix is found from the hash's fixed length.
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

/// The error for a server whose key is not pinned. Holds the pin of the key that the server presented.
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
