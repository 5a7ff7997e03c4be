//! Parses the Digest challenge in a `WWW-Authenticate` header.

use std::collections::BTreeMap;

use http::HeaderMap;
use http::header::WWW_AUTHENTICATE;

use crate::formats::syntax::{parameter, split};

type Parameters = BTreeMap<String, Vec<u8>>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hash {
    Md5,
    Sha256,
    Sha512_256,
}

/// The quality of protection (`qop`): which parts of a request the digest covers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Protection {
    /// No `qop`, as in RFC 2069. There is no nonce count and no client nonce.
    Legacy,
    Request,
    RequestAndBody,
}

#[derive(Clone)]
pub(super) struct Challenge {
    pub(super) realm: Vec<u8>,
    pub(super) nonce: Vec<u8>,
    pub(super) opaque: Option<Vec<u8>>,
    /// The `algorithm` parameter exactly as the server sent it, if it sent one.
    pub(super) algorithm: Option<Vec<u8>>,
    pub(super) hash: Hash,
    /// Whether the algorithm ends in `-sess`.
    pub(super) has_session_key: bool,
    pub(super) protection: Protection,
    pub(super) hashes_user: bool,
    pub(super) has_charset: bool,
    pub(super) is_stale: bool,
}

impl Challenge {
    /// Returns the first supported Digest challenge, since servers list them in order of preference.
    pub(super) fn find(headers: &HeaderMap) -> Option<Self> {
        let values = headers.get_all(WWW_AUTHENTICATE).iter();
        let challenges = values.flat_map(|value| challenges(value.as_bytes()));
        challenges
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"digest"))
            .find_map(|(_, parameters)| Self::read(parameters))
    }

    fn read(mut parameters: Parameters) -> Option<Self> {
        let lower = |name| parameters.get(name).map(|value| value.to_ascii_lowercase());
        let is_true = |name| lower(name).is_some_and(|value| value == b"true");
        let algorithm = lower("algorithm").unwrap_or_else(|| b"md5".to_vec());
        let without_suffix = algorithm.strip_suffix(b"-sess");
        let hash = match without_suffix.unwrap_or(&algorithm) {
            b"md5" => Hash::Md5,
            b"sha-256" => Hash::Sha256,
            b"sha-512-256" => Hash::Sha512_256,
            _ => return None,
        };
        let protection = match lower("qop").filter(|offered| !offered.is_empty()) {
            None => Protection::Legacy,
            Some(offered) if split(&offered, b',').any(|qop| qop == b"auth") => Protection::Request,
            Some(offered) if split(&offered, b',').any(|qop| qop == b"auth-int") => {
                Protection::RequestAndBody
            }
            Some(_) => return None,
        };
        Some(Self {
            hash,
            protection,
            has_session_key: without_suffix.is_some(),
            hashes_user: is_true("userhash"),
            is_stale: is_true("stale"),
            has_charset: parameters.contains_key("charset"),
            realm: parameters.remove("realm").unwrap_or_default(),
            nonce: parameters.remove("nonce")?,
            opaque: parameters.remove("opaque"),
            algorithm: parameters.remove("algorithm"),
        })
    }

    pub(super) fn repeats(&self, other: &Self) -> bool {
        (&self.realm, &self.nonce, &self.opaque, &self.algorithm, self.protection)
            == (&other.realm, &other.nonce, &other.opaque, &other.algorithm, other.protection)
    }

    /// Returns the challenge for the next request, if the response's `Authentication-Info` has a
    /// `nextnonce`.
    pub(super) fn after(&self, headers: &HeaderMap) -> Option<Self> {
        let mut parameters =
            split(headers.get("authentication-info")?.as_bytes(), b',').map(parameter);
        let (_, nonce) = parameters.find(|(name, _)| name == "nextnonce")?;
        Some(Self { nonce, ..self.clone() })
    }
}

/// Splits a `WWW-Authenticate` value into schemes and their parameters. Commas separate both challenges and
/// parameters, so a new challenge starts at each piece whose first word is not followed by `=`.
fn challenges(header: &[u8]) -> Vec<(&[u8], Parameters)> {
    let mut found: Vec<(&[u8], Parameters)> = Vec::new();
    for mut piece in split(header, b',') {
        let word_end = piece.iter().position(|byte| b" \t=".contains(byte)).unwrap_or(piece.len());
        let word = &piece[..word_end];
        let rest = piece[word_end..].trim_ascii();
        if !rest.starts_with(b"=") {
            found.push((word, Parameters::new()));
            piece = rest;
        }
        if let Some((_, parameters)) = found.last_mut() {
            parameters.extend([parameter(piece)]);
        }
    }
    found
}
