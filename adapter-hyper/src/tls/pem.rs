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

/// What a file that has no certificate or key may be instead.
fn hint(content: &[u8]) -> &'static str {
    let has = |words: &str| String::from_utf8_lossy(content).contains(words);
    match content {
        _ if has("BEGIN PKCS7") => "; it is PKCS #7, which `openssl pkcs7 -print_certs` converts",
        _ if has("CERTIFICATE REQUEST") => {
            "; it is a request for a certificate, and not the certificate"
        }
        _ if has("BEGIN OPENSSH") => "; it is an SSH key, which `ssh-keygen -p -m PKCS8` converts",
        _ if has("PUBLIC KEY") => "; it is a public key",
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
    let text = String::from_utf8_lossy(&normalize_pem(pem)).into_owned();
    // OpenSSL's other labels.
    let text = text.replace(" X509 CERTIFICATE--", " CERTIFICATE--");
    let text = text.replace(" TRUSTED CERTIFICATE--", " CERTIFICATE--");
    let found: Vec<_> = CertificateDer::pem_slice_iter(text.as_bytes())
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    if found.is_empty() {
        return Err(format!("it holds no readable PEM certificate{}", hint(pem)));
    }
    found.into_iter().map(without_trust_settings).collect()
}

/// `openssl x509 -trustout` writes them after the certificate. To drop any but trust for servers would widen it.
fn without_trust_settings(
    block: CertificateDer<'static>,
) -> Result<CertificateDer<'static>, String> {
    const TRUSTED_USES: u8 = 0x30;
    const REJECTED_USES: u8 = 0xA0;
    let parts = der::elements(&block).unwrap_or_default();
    let [certificate, settings] = &parts[..] else { return Ok(block) };
    let is_narrowing = |setting: &der::Element<'_>| match setting.tag {
        TRUSTED_USES => !der::allows_servers(&der::elements(setting.content).unwrap_or_default()),
        tag => tag == REJECTED_USES,
    };
    if der::elements(settings.content).unwrap_or_default().iter().any(is_narrowing) {
        return Err("a certificate in it has OpenSSL's trust settings, which cannot be honoured; \
            `openssl x509` writes it without them"
            .to_owned());
    }
    Ok(certificate.whole.to_vec().into())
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
