//! Public-key pins, written as curl writes them.

use std::fmt;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::pki_types::SubjectPublicKeyInfoDer;

/// The SHA-256 of a key in the form that certificates hold it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct KeyPin(Vec<u8>);

impl KeyPin {
    pub(super) fn of(key: &SubjectPublicKeyInfoDer<'_>) -> Self {
        Self(digest(&SHA256, key).as_ref().to_vec())
    }

    /// OkHttp's form has one slash, and base64 may begin with another, so the length decides.
    pub(super) fn parse(text: &str) -> Option<Self> {
        const ENCODED: usize = 44;
        let text = text.trim();
        let name_length = text.len().checked_sub(ENCODED)?;
        let (name, encoded) = text.split_at_checked(name_length)?;
        let hash = STANDARD.decode(encoded).ok()?;
        if hash.len() != SHA256.output_len || !matches!(name, "sha256//" | "sha256/") {
            return None;
        }
        Some(Self(hash))
    }
}

impl fmt::Display for KeyPin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256//{}", STANDARD.encode(&self.0))
    }
}

/// Holds the pin of the key that the server showed.
#[derive(Debug)]
pub(super) struct NotPinned(pub(super) KeyPin);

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
