//! Opening a PKCS #12 archive. p12-keystore reads only DER, but NSS writes BER and .NET may pad the end.

use der::asn1::{ObjectIdentifier, OctetString};
use der::{Any, Decode, Encode, EncodingRules, Sequence, SliceReader};
use p12_keystore::error::Error;
use p12_keystore::{KeyStore, Pkcs12ImportPolicy};

/// The outer structures of a PKCS #12 archive (RFC 7292). Only the levels that NSS encodes in BER are defined
/// here, so that they can be converted to DER.
#[derive(Sequence)]
struct Archive {
    version: u8,
    safes: Plain,
    mac: Option<Any>,
}

#[derive(Sequence)]
struct Plain {
    kind: ObjectIdentifier,
    #[asn1(context_specific = "0")]
    content: OctetString,
}

#[derive(Sequence)]
struct Encrypted {
    kind: ObjectIdentifier,
    #[asn1(context_specific = "0")]
    data: EncryptedData,
}

#[derive(Sequence)]
struct EncryptedData {
    version: u8,
    info: EncryptedInfo,
}

#[derive(Sequence)]
struct EncryptedInfo {
    kind: ObjectIdentifier,
    algorithm: Any,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    content: OctetString,
}

pub(super) fn open(bytes: &[u8], password: &str) -> Result<KeyStore, Error> {
    let open = |archive: &Archive| {
        KeyStore::from_pkcs12(&archive.to_der()?, password, Pkcs12ImportPolicy::Strict)
    };
    let mut archive =
        Archive::decode(&mut SliceReader::new_with_encoding_rules(bytes, EncodingRules::Ber)?)?;
    let error = match open(&archive) {
        Err(error @ Error::DerError(_)) => error,
        outcome => return outcome,
    };
    let safes = safes_as_der(archive.safes.content.as_bytes())?;
    if safes == archive.safes.content.as_bytes() {
        return Err(error);
    }
    // The MAC covers the original bytes, so it must be removed when they are re-encoded. The first call to
    // `open` above has already verified the MAC, since it does that before parsing those bytes.
    archive.safes.content = OctetString::new(safes)?;
    archive.mac = None;
    open(&archive)
}

fn safes_as_der(ber: &[u8]) -> der::Result<Vec<u8>> {
    let convert = |safe: &Any| match safe.decode_as_encoding::<Plain>(EncodingRules::Ber) {
        Ok(plain) => Any::encode_from(&plain),
        Err(_) => Any::encode_from(&safe.decode_as_encoding::<Encrypted>(EncodingRules::Ber)?),
    };
    Vec::<Any>::from_ber(ber)?.iter().map(convert).collect::<der::Result<Vec<_>>>()?.to_der()
}
