//! Reads a certificate's permitted uses. webpki takes only the key and name from a root certificate, so it
//! does not check these.

use crate::tls::der::{Element, VERSION, allows_servers, elements, sequence, signed_fields};

const BOOLEAN: u8 = 0x01;
const EXTENSIONS: u8 = 0xA3;

const KEY_USAGE: &[u8] = &[0x55, 0x1D, 0x0F];
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 0x1D, 0x13];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 0x1D, 0x25];
/// The `keyCertSign` bit, in the first byte of the key usage extension.
const KEY_CERT_SIGN: u8 = 0x04;

/// A certificate's permitted uses. The default allows nothing, and is used for a certificate that cannot be
/// parsed.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Purpose {
    pub(super) is_authority: bool,
    pub(super) is_for_servers: bool,
}

impl Purpose {
    pub(super) fn of(certificate: &[u8]) -> Self {
        Self::read(certificate).unwrap_or_default()
    }

    fn read(certificate: &[u8]) -> Option<Self> {
        let fields = signed_fields(certificate)?;
        // X.509 version 1 cannot mark a certificate as a CA, and old roots are version 1. But so are many
        // server certificates from `openssl x509 -req`, so only a self-issued one counts as a root.
        let is_old_root = match &fields[..] {
            [serial, _, issuer, _, subject, ..] if serial.tag != VERSION => {
                issuer.whole == subject.whole
            }
            _ => false,
        };
        let extensions = match fields.iter().find(|field| field.tag == EXTENSIONS) {
            Some(field) => sequence(field.content)?,
            None => Vec::new(),
        };
        let mut is_ca = None;
        let mut signs_certificates = None;
        let mut is_for_servers = true;
        for extension in extensions {
            let parts = elements(extension.content)?;
            let value = parts.last()?.content;
            match parts.first()?.content {
                BASIC_CONSTRAINTS => {
                    let is_true = |flag: &Element<'_>| flag.tag == BOOLEAN && flag.content != [0];
                    is_ca = Some(sequence(value)?.first().is_some_and(is_true));
                }
                KEY_USAGE => {
                    let bits = elements(value)?.first()?.content.get(1).copied();
                    signs_certificates = Some(bits.is_some_and(|bits| bits & KEY_CERT_SIGN != 0));
                }
                EXTENDED_KEY_USAGE => is_for_servers = allows_servers(&sequence(value)?),
                _ => {}
            }
        }
        // These rules for what counts as a CA match OpenSSL's.
        let is_authority = match (is_ca, signs_certificates) {
            (Some(false), _) | (_, Some(false)) => false,
            (None, None) => is_old_root,
            _ => true,
        };
        Some(Self { is_authority, is_for_servers })
    }
}
