//! What a certificate says that it is for. webpki takes a root's key and name, and reads no more of it.

use crate::tls::der::{Element, VERSION, allows_servers, elements, sequence, signed_fields};

const BOOLEAN: u8 = 0x01;
const EXTENSIONS: u8 = 0xA3;

const KEY_USAGE: &[u8] = &[0x55, 0x1D, 0x0F];
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 0x1D, 0x13];
const EXTENDED_KEY_USAGE: &[u8] = &[0x55, 0x1D, 0x25];
/// In the first byte of a key usage's bits.
const KEY_CERT_SIGN: u8 = 0x04;

/// The default, which allows nothing, is that of a certificate that cannot be read.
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
        // Version 1 has no way to say, and old roots are of it. So is much that `openssl x509 -req` has issued.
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
        // As OpenSSL has it.
        let is_authority = match (is_ca, signs_certificates) {
            (Some(false), _) | (_, Some(false)) => false,
            (None, None) => is_old_root,
            _ => true,
        };
        Some(Self { is_authority, is_for_servers })
    }
}
