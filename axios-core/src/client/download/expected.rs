//! Verifying a download against the length and SHA-256 that the caller expects.

use futures_util::stream;
use hmac_sha256::Hash as Sha256;

use crate::{ByteStream, Error, ErrorKind, Result};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Expected {
    pub(super) length: Option<u64>,
    /// The expected SHA-256, in lowercase hexadecimal.
    pub(super) sha256: Option<String>,
}

impl Expected {
    pub(super) fn is_set(&self) -> bool {
        *self != Self::default()
    }

    pub(super) fn validate(&self) -> Result<()> {
        let is_hash =
            |text: &str| text.len() == 64 && text.bytes().all(|it| it.is_ascii_hexdigit());
        if self.sha256.as_deref().is_none_or(is_hash) {
            return Ok(());
        }
        Err(Error::bad_option("expect_sha256", "it must be 64 hexadecimal digits"))
    }

    pub(super) fn check_length(&self, length: u64) -> Result<()> {
        match self.length {
            Some(expected) if expected != length => Err(mismatch(format!(
                "the file has {length} bytes, where {expected} were expected"
            ))),
            _ => Ok(()),
        }
    }

    fn check_hash(&self, hash: Sha256) -> Result<()> {
        let found = to_hex(hash);
        match &self.sha256 {
            Some(expected) if *expected != found => Err(mismatch(format!(
                "the file's SHA-256 is {found}, where {expected} was expected"
            ))),
            _ => Ok(()),
        }
    }

    /// Wraps `body` so that it ends with an error if its length or SHA-256 is not the expected one.
    pub(super) fn checking(self, body: ByteStream) -> ByteStream {
        let start = (self, body, 0, Sha256::new());
        ByteStream::new(stream::try_unfold(
            start,
            async |(expected, mut body, length, mut hash)| {
                let Some(chunk) = body.chunk().await? else {
                    expected.check_length(length)?;
                    expected.check_hash(hash)?;
                    return Ok(None);
                };
                if expected.sha256.is_some() {
                    hash.update(&chunk);
                }
                let length = length + chunk.len() as u64;
                Ok(Some((chunk, (expected, body, length, hash))))
            },
        ))
    }
}

pub(super) fn to_hex(hash: Sha256) -> String {
    hash.finalize().map(|byte| format!("{byte:02x}")).concat()
}

fn mismatch(message: String) -> Error {
    Error::new(ErrorKind::Decode, message)
}
