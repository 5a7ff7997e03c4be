//! A certificate authority for one test.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

use super::api::{Api, Options};

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    // Without the `tls` feature there is no built-in crypto provider, so install one as an application would.
    if !cfg!(feature = "tls") {
        let _ = provider.clone().install_default();
    }
    Arc::new(provider)
}

pub fn pin(key: &KeyPair) -> String {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use rcgen::PublicKeyData;
    let suite = rustls::crypto::aws_lc_rs::cipher_suite::TLS13_AES_128_GCM_SHA256;
    let hash = suite.tls13().unwrap().common.hash_provider.hash(&key.subject_public_key_info());
    format!("sha256//{}", BASE64_STANDARD.encode(hash))
}

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub fn new(name: &str) -> Self {
        provider();
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    pub fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots
    }

    pub fn issue(&self, name: &str, last_year: i32) -> (rcgen::Certificate, KeyPair) {
        let (mut params, key) =
            (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
        // OpenSSL treats a certificate as self-signed if its subject equals its issuer, so set a distinct name.
        params.distinguished_name.push(DnType::CommonName, name);
        params.not_after = rcgen::date_time_ymd(last_year, 1, 1);
        (params.signed_by(&key, &self.0).unwrap(), key)
    }

    pub fn config(&self, name: &str, last_year: i32, ask_client: bool) -> ServerConfig {
        let (certificate, key) = self.issue(name, last_year);
        let clients = if ask_client {
            WebPkiClientVerifier::builder_with_provider(self.roots().into(), provider())
                .build()
                .unwrap()
        } else {
            WebPkiClientVerifier::no_client_auth()
        };
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(clients);
        builder
            .with_single_cert(
                vec![certificate.der().clone()],
                key.serialize_der().try_into().unwrap(),
            )
            .unwrap()
    }

    /// Starts a TLS server for HTTP/1 and HTTP/2, and returns it with its `localhost` URL.
    pub fn serve(&self, name: &str, last_year: i32, ask_client: bool) -> (Api, String) {
        let mut config = self.config(name, last_year, ask_client);
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let api = Api::start(Options { tls: Some(Arc::new(config)), ..Options::default() });
        let url = format!("https://localhost:{}", api.port);
        (api, url)
    }
}
