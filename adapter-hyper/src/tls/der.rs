//! A minimal DER parser, just enough to find a certificate's fields.

pub(super) const VERSION: u8 = 0xA0;

/// Returns the fields that the certificate's issuer signed (the `TBSCertificate`).
pub(super) fn signed_fields(certificate: &[u8]) -> Option<Vec<Element<'_>>> {
    elements(sequence(certificate)?.first()?.content)
}

/// Returns the `SubjectPublicKeyInfo` of a certificate of any X.509 version.
pub(super) fn public_key(certificate: &[u8]) -> Option<&[u8]> {
    // The key comes after the serial number, the algorithm, the issuer, the validity dates and the subject.
    const PLACE: usize = 5;
    let fields = signed_fields(certificate)?;
    let key = fields.iter().filter(|field| field.tag != VERSION).nth(PLACE)?;
    Some(key.whole)
}

/// True if a list of extended key usages allows TLS server authentication.
pub(super) fn allows_servers(usages: &[Element<'_>]) -> bool {
    const ANY_USAGE: &[u8] = &[0x55, 0x1D, 0x25, 0x00];
    const SERVER_AUTH: &[u8] = &[0x2B, 0x06, 0x01, 0x05, 0x05, 0x07, 0x03, 0x01];
    usages.iter().any(|usage| matches!(usage.content, SERVER_AUTH | ANY_USAGE))
}

/// A value in DER.
pub(super) struct Element<'a> {
    pub(super) tag: u8,
    pub(super) content: &'a [u8],
    /// The element's full encoding, including its tag and length.
    pub(super) whole: &'a [u8],
}

/// Parses the first element in `bytes`, and returns its children.
pub(super) fn sequence(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    elements(elements(bytes)?.first()?.content)
}

pub(super) fn elements(mut bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut found = Vec::new();
    while !bytes.is_empty() {
        let (&[tag, length], rest) = bytes.split_first_chunk()?;
        let (length, rest) = match length {
            0..=0x7F => (usize::from(length), rest),
            0x81..=0x83 => {
                let (digits, rest) = rest.split_at_checked(usize::from(length & 0x7F))?;
                (digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit)), rest)
            }
            _ => return None,
        };
        let (content, rest) = rest.split_at_checked(length)?;
        found.push(Element { tag, content, whole: &bytes[..bytes.len() - rest.len()] });
        bytes = rest;
    }
    Some(found)
}
