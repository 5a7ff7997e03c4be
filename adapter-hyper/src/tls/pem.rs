//! Parses PEM certificates and keys, with error messages that explain what is wrong with a file.

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use super::der;

/// Strips byte-order marks and indentation from each line. Editors put a BOM at the start of a file, so
/// concatenated files have them in the middle. PEM in YAML or source code is often indented.
pub(super) fn normalize_pem(pem: &[u8]) -> Vec<u8> {
    let lines = pem.split(|byte| matches!(byte, b'\n' | b'\r'));
    let bare = lines.map(|line| line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line).trim_ascii());
    bare.collect::<Vec<_>>().join(&b'\n')
}

/// Guesses what a file contains when it has no certificate or key, for the error message.
fn hint(content: &[u8]) -> &'static str {
    let has = |words: &str| String::from_utf8_lossy(content).contains(words);
    match content {
        _ if has("BEGIN PKCS7") || has("BEGIN CMS") => {
            "; it is PKCS #7, which `openssl pkcs7 -print_certs` converts"
        }
        _ if has("CERTIFICATE REQUEST") => {
            "; it is a request for a certificate, and not the certificate"
        }
        _ if has("BEGIN OPENSSH") => "; it is an SSH key, which `ssh-keygen -p -m PKCS8` converts",
        _ if has("PUBLIC KEY") => "; it is a public key",
        [0x30, 0x81..=0x83, ..] | [0x30, _, 0x02, 0x01, ..] => {
            "; it looks like DER or PKCS #12, which openssl can turn into PEM"
        }
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => "; it is UTF-16, so save it as UTF-8",
        _ if !content.contains(&b'\n') && content.contains(&b'.') => {
            "; give the file's content, not its name"
        }
        _ => "",
    }
}

/// Returns each certificate in the PEM text, and whether it may be trusted for servers.
fn blocks(pem: &[u8]) -> Result<Vec<(CertificateDer<'static>, bool)>, String> {
    let text = String::from_utf8_lossy(&normalize_pem(pem)).into_owned();
    // Accept OpenSSL's alternative PEM labels too.
    let text = text.replace(" X509 CERTIFICATE--", " CERTIFICATE--");
    let text = text.replace(" TRUSTED CERTIFICATE--", " CERTIFICATE--");
    let found: Vec<_> = CertificateDer::pem_slice_iter(text.as_bytes())
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    if found.is_empty() {
        return Err(format!("it holds no readable PEM certificate{}", hint(pem)));
    }
    Ok(found.into_iter().map(split_trust_settings).collect())
}

/// Separates a certificate from the trusted and rejected uses that `openssl x509 -trustout` appends. Also
/// returns whether those uses include TLS server authentication.
fn split_trust_settings(block: CertificateDer<'static>) -> (CertificateDer<'static>, bool) {
    const TRUSTED_USES: u8 = 0x30;
    const REJECTED_USES: u8 = 0xA0;
    let parts = der::elements(&block).unwrap_or_default();
    let [certificate, settings] = &parts[..] else { return (block, true) };
    let excludes_servers = |setting: &der::Element<'_>| {
        let has_servers = der::allows_servers(&der::elements(setting.content).unwrap_or_default());
        matches!((setting.tag, has_servers), (TRUSTED_USES, false) | (REJECTED_USES, true))
    };
    let is_trusted =
        der::elements(settings.content).is_some_and(|it| !it.iter().any(excludes_servers));
    (certificate.whole.to_vec().into(), is_trusted)
}

pub(super) fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    Ok(blocks(pem)?.into_iter().map(|(certificate, _)| certificate).collect())
}

pub(super) fn roots(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let trusted = blocks(pem)?.into_iter().filter(|(_, is_trusted)| *is_trusted);
    let found: Vec<_> = trusted.map(|(certificate, _)| certificate).collect();
    if found.is_empty() {
        return Err("OpenSSL's trust settings in it allow no certificate for servers".to_owned());
    }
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
