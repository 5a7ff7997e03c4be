//! Parses a `Set-Cookie` header (RFC 6265bis, section 5.6).

use super::{RejectReason, Time, date};
use crate::formats::cookie_header::{name_and_value, split};

const MAX_NAME_AND_VALUE_BYTES: usize = 4096;
const MAX_ATTRIBUTE_VALUE_BYTES: usize = 1024;

pub(super) const NOT_A_PAIR: RejectReason = "it is not like name=value";

/// A parsed `Set-Cookie` header. `SameSite` is ignored, since it applies only to requests from web pages.
#[derive(Default)]
pub(super) struct SetCookie<'a> {
    pub(super) name: &'a [u8],
    pub(super) value: &'a [u8],
    pub(super) expires: Option<Time>,
    pub(super) max_age: Option<i64>,
    /// The `Domain` attribute, without its leading dot.
    pub(super) domain: &'a [u8],
    pub(super) path: Option<&'a [u8]>,
    pub(super) secure: bool,
    pub(super) http_only: bool,
}

impl<'a> SetCookie<'a> {
    pub(super) fn parse(header: &'a [u8]) -> Result<Self, RejectReason> {
        if header.iter().any(|&byte| byte.is_ascii_control() && byte != b'\t') {
            return Err("it holds a control character");
        }
        let mut pieces = split(header);
        let (name, value) = name_and_value(pieces.next().unwrap_or_default());
        // A nameless cookie is sent as its bare value, so an `=` in it would let it pose as a named cookie.
        if name.is_empty() && (value.is_empty() || value.contains(&b'=')) {
            return Err(NOT_A_PAIR);
        }
        if name.len() + value.len() > MAX_NAME_AND_VALUE_BYTES {
            return Err("it is over 4096 bytes");
        }
        let mut parsed = Self { name, value, ..Self::default() };
        for piece in pieces {
            let (name, value) =
                if piece.contains(&b'=') { name_and_value(piece) } else { (piece, &[][..]) };
            if value.len() <= MAX_ATTRIBUTE_VALUE_BYTES {
                parsed.set_attribute(name, value);
            }
        }
        Ok(parsed)
    }

    /// Applies one attribute. If an attribute is repeated, the last valid one wins.
    fn set_attribute(&mut self, name: &[u8], value: &'a [u8]) {
        match name.to_ascii_lowercase().as_slice() {
            b"expires" => self.expires = date::parse(value).or(self.expires),
            b"max-age" => self.max_age = seconds(value).or(self.max_age),
            b"domain" => self.domain = value.strip_prefix(b".").unwrap_or(value),
            b"path" => self.path = Some(value),
            b"secure" => self.secure = true,
            b"httponly" => self.http_only = true,
            _ => {}
        }
    }
}

fn seconds(value: &[u8]) -> Option<i64> {
    let (sign, digits) = match value.strip_prefix(b"-") {
        Some(digits) => (-1, digits),
        None => (1, value),
    };
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let size = str::from_utf8(digits).ok()?.parse().unwrap_or(i64::MAX);
    Some(sign * size)
}
