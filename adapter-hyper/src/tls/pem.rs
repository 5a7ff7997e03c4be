//! Reading certificates and keys, and saying what is wrong with a file.

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use super::der;

/// Editors put a byte-order mark before a file, and so inside files that were joined. YAML and
/// source code indent it.
pub(super) fn normalize_pem(pem: &[u8]) -> Vec<u8> {
    let lines = pem.split(|byte| matches!(byte, b'\n' | b'\r'));
    let bare = lines.map(|line| line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line).trim_ascii());
    bare.collect::<Vec<_>>().join(&b'\n')
}

/// What a file that is not PEM may be instead.
fn hint(content: &[u8]) -> &'static str {
    match content {
        [0x30, 0x81..=0x83, ..] => {
            "; it looks like DER or PKCS #12, which openssl can turn into PEM"
        }
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => "; it is UTF-16, so save it as UTF-8",
        _ if !content.contains(&b'\n') && content.contains(&b'.') => {
            "; give the file's content, not its name"
        }
        _ => "",
    }
}

pub(super) fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Vec<_> = CertificateDer::pem_slice_iter(&normalize_pem(pem))
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    if found.is_empty() {
        return Err(format!("it holds no readable PEM certificate{}", hint(pem)));
    }
    Ok(found)
}

pub(super) fn roots(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = certificates(pem)?;
    match found.iter().position(|certificate| der::public_key(certificate).is_none()) {
        Some(index) => Err(format!("certificate {} in it is malformed; copy it again", index + 1)),
        None => Ok(found),
    }
}

pub(super) fn private_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, String> {
    let text = normalize_pem(pem);
    PrivateKeyDer::from_pem_slice(&text).map_err(|_| {
        let has = |words: &str| String::from_utf8_lossy(&text).contains(words);
        let hint = if has("Proc-Type: 4,ENCRYPTED") {
            "; it is encrypted in OpenSSL's old way, which `openssl pkcs8 -topk8` converts"
        } else if has("ENCRYPTED PRIVATE KEY") {
            "; use client_certificate_with_password, of the feature \"encrypted-keys\""
        } else {
            hint(pem)
        };
        format!("the key is not an unencrypted PEM private key{hint}")
    })
}

#[cfg(feature = "native-tls")]
pub(super) fn encode(label: &str, der: &[u8]) -> String {
    use base64::prelude::{BASE64_STANDARD, Engine};
    const BYTES_A_LINE: usize = 48;
    let lines: Vec<_> = der.chunks(BYTES_A_LINE).map(|line| BASE64_STANDARD.encode(line)).collect();
    format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", lines.join("\n"))
}
