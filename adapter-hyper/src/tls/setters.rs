//! The builder's TLS settings.

use std::sync::Arc;

use super::pin::KeyPin;
use super::{Identity, Tls, TlsVersion, pem};
use crate::TransportBuilder;
use crate::settings::bad_setting;

impl<R> TransportBuilder<R> {
    /// Trusts the certificates in this PEM data, in addition to the platform's roots. A server's
    /// self-signed certificate also works, and its host name and dates are still checked. Only a
    /// certificate that is marked as a CA can validate other certificates.
    ///
    /// With rustls, the expiry date of a CA certificate that you add here is not checked.
    ///
    /// `build` fails if the data has no certificate.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let transport = HyperAdapter::builder().root_certificates(std::fs::read("ca.pem")?).build()?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "add_root_certificate", alias = "tls_certs_merge")]
    pub fn root_certificates(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates", |tls| {
            tls.options.roots.extend(pem::roots(pem.as_ref())?);
            Ok(())
        })
    }

    /// Like [`root_certificates`](Self::root_certificates), but the platform's roots are not trusted.
    #[doc(alias = "tls_certs_only", alias = "tls_built_in_root_certs")]
    pub fn root_certificates_only(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates_only", |tls| {
            tls.options.without_platform_roots = true;
            tls.options.roots.extend(pem::roots(pem.as_ref())?);
            Ok(())
        })
    }

    /// Turns on certificate pinning: rejects every server whose leaf certificate's public key is not
    /// pinned, including an HTTPS proxy. A pin is `sha256//` followed by the base64 of the key's SHA-256
    /// hash, as in curl. Call this method again to add another pin.
    ///
    /// A malformed pin makes `build` fail.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let pin = "sha256//47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=";
    /// let transport = HyperAdapter::builder().pin_public_key(pin).build()?;
    /// # Ok(()) }
    /// ```
    pub fn pin_public_key(self, pin: impl AsRef<str>) -> Self {
        self.with_tls("pin_public_key", |tls| {
            let reason = "a pin is sha256// and then the key's hash in 44 characters of base64";
            tls.options.pins.push(KeyPin::parse(pin.as_ref()).ok_or(reason)?);
            Ok(())
        })
    }

    /// Accepts any certificate, whatever its issuer, name and dates. **Anyone on the network's path
    /// can then read and change your requests,** unless you also [pin](Self::pin_public_key) the key.
    #[doc(alias = "rejectUnauthorized", alias = "insecure")]
    pub fn danger_accept_invalid_certs(mut self, accept: bool) -> Self {
        self.settings.tls.options.accept_invalid = accept;
        self
    }

    /// Sets the minimum TLS version. The default is 1.2.
    ///
    /// ```
    /// # use axios_adapter_hyper::{HyperAdapter, TlsVersion};
    /// let transport = HyperAdapter::builder().min_tls_version(TlsVersion::Tls1_3).build()?;
    /// # Ok::<(), axios_core::Error>(())
    /// ```
    #[doc(alias = "tls_version_min")]
    pub fn min_tls_version(mut self, version: TlsVersion) -> Self {
        self.settings.tls.options.min_version = Some(version);
        self
    }

    /// Sets the client certificate for mutual TLS (mTLS), which is sent to servers that request one. Both
    /// the chain and its private key are PEM.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let chain = std::fs::read("client.pem")?;
    /// let key = std::fs::read("client.key")?;
    /// let transport = HyperAdapter::builder().client_certificate(chain, key).build()?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "identity")]
    pub fn client_certificate(self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.with_tls("client_certificate", |tls| {
            let key = pem::private_key(key.as_ref())?;
            let chain = pem::certificates(chain.as_ref())?;
            tls.options.identity = Some(Arc::new(Identity {
                setting: "client_certificate",
                chain,
                key,
                archive: None,
            }));
            Ok(())
        })
    }

    /// Trusts a compiled-in copy of Mozilla's root certificates, in addition to the platform's. Use it in a
    /// container that has no roots. The copy is updated only when you rebuild with a newer one.
    ///
    /// It needs the feature `bundled-roots`.
    #[cfg(feature = "bundled-roots")]
    #[doc(alias = "webpki_roots")]
    pub fn bundled_roots(mut self) -> Self {
        self.settings.tls.options.roots.extend_from_slice(webpki_root_certs::TLS_SERVER_ROOT_CERTS);
        self
    }

    /// Uses the system's TLS library, in a build that has rustls too.
    ///
    /// It needs the feature `native-tls`.
    #[cfg(feature = "native-tls")]
    #[doc(alias = "use_native_tls", alias = "tls_backend_native")]
    pub fn native_tls(mut self) -> Self {
        self.settings.tls.prefers_native = true;
        self
    }

    /// Uses your own rustls config, in place of the other TLS settings. ALPN is set for you.
    ///
    /// It needs the feature `rustls-0_23` or `rustls-no-provider`.
    #[cfg(any(feature = "rustls-0_23", feature = "rustls-no-provider"))]
    pub fn rustls_0_23(mut self, config: rustls::ClientConfig) -> Self {
        self.settings.tls.rustls.own_config = Some(config);
        self
    }

    /// Sets rustls's crypto provider, such as ring. Without one, a build that lacks the feature `tls` uses
    /// the provider that your program has installed as rustls's default.
    #[cfg(any(feature = "rustls-0_23", feature = "rustls-no-provider"))]
    pub fn rustls_0_23_provider(
        mut self,
        provider: impl Into<Arc<rustls::crypto::CryptoProvider>>,
    ) -> Self {
        self.settings.tls.rustls.own_provider = Some(provider.into());
        self
    }

    pub(super) fn with_tls(
        mut self,
        name: &str,
        change: impl FnOnce(&mut Tls) -> Result<(), String>,
    ) -> Self {
        if let Err(reason) = change(&mut self.settings.tls) {
            self.settings.tls.setter_error.get_or_insert(bad_setting(name, reason));
        }
        self
    }
}
