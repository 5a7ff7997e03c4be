//! Client certificates whose keys need a password.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use p12_keystore::error::Error as Pkcs12Error;
use pkcs8::{EncryptedPrivateKeyInfoRef, pkcs5};
use rustls_pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};

use super::{Identity, pem, pkcs12};
use crate::TransportBuilder;

impl<R> TransportBuilder<R> {
    /// Like [`client_certificate`](Self::client_certificate), for a password-protected key that begins with
    /// `BEGIN ENCRYPTED PRIVATE KEY`.
    pub fn client_certificate_with_password(
        self,
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
        password: impl AsRef<str>,
    ) -> Self {
        let setting = "client_certificate_with_password";
        self.with_tls(setting, |tls| {
            let key = decrypt(key.as_ref(), password.as_ref())?;
            let chain = pem::certificates(chain.as_ref())?;
            tls.options.identity = Some(Arc::new(Identity { setting, chain, key, archive: None }));
            Ok(())
        })
    }

    /// Like [`client_certificate`](Self::client_certificate), but takes the content of a PKCS #12 file
    /// (`.p12` or `.pfx`).
    ///
    /// A wrong password makes `build` fail.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let archive = std::fs::read("client.p12")?;
    /// let transport = HyperAdapter::builder().client_pkcs12(archive, "password").build()?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "from_pkcs12_der", alias = "pfx")]
    pub fn client_pkcs12(self, archive: impl AsRef<[u8]>, password: impl AsRef<str>) -> Self {
        let setting = "client_pkcs12";
        self.with_tls(setting, |tls| {
            let store = pkcs12::open(archive.as_ref(), password.as_ref()).map_err(describe)?;
            let (_, entry) =
                store.private_key_chain().ok_or("it holds no key with its certificate")?;
            let chain = entry.certs().iter().map(|it| it.as_der().to_vec().into()).collect();
            let key = PrivatePkcs8KeyDer::from(entry.key().as_der().to_vec()).into();
            let archive =
                cfg!(windows).then(|| (archive.as_ref().to_vec(), password.as_ref().to_owned()));
            tls.options.identity = Some(Arc::new(Identity { setting, chain, key, archive }));
            Ok(())
        })
    }
}

fn describe(error: Pkcs12Error) -> String {
    match error {
        Pkcs12Error::MacError(_) | Pkcs12Error::UnpadError => "the password is wrong".to_owned(),
        other => {
            format!("it cannot be read as PKCS #12 ({other}); `openssl pkcs12` can export it again")
        }
    }
}

/// Decrypts a PEM private key. If the key is not encrypted, the password is ignored.
fn decrypt(key: &[u8], password: &str) -> Result<PrivateKeyDer<'static>, String> {
    let text = pem::normalize_pem(key);
    let text = String::from_utf8_lossy(&text);
    let Some((_, rest)) = text.split_once("-----BEGIN ENCRYPTED PRIVATE KEY-----") else {
        return pem::private_key(key);
    };
    let encoded: String =
        rest.chars().take_while(|&it| it != '-').filter(|&it| it != '\n').collect();
    let der = BASE64_STANDARD.decode(encoded).map_err(|_| "the key is malformed; copy it again")?;
    let encrypted = EncryptedPrivateKeyInfoRef::try_from(&der[..]).map_err(|_| {
        "the key is malformed, or not encrypted with AES or 3DES; `openssl pkcs8 -topk8` can write it again"
    })?;
    let plain = encrypted.decrypt(password).map_err(|error| match error {
        // A wrong password produces either invalid padding or plaintext that is not valid ASN.1.
        pkcs8::Error::EncryptedPrivateKey(pkcs5::Error::DecryptFailed) | pkcs8::Error::Asn1(_) => "the password is wrong",
        _ => "the key is encrypted in a way that is not supported; `openssl pkcs8 -topk8` can write it again",
    })?;
    Ok(PrivatePkcs8KeyDer::from(plain.as_bytes().to_vec()).into())
}
