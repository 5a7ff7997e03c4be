//! The builder's TLS settings.

use std::sync::Arc;

use super::pin::KeyPin;
use super::{Identity, Tls, TlsVersion, pem};
use crate::TransportBuilder;
use crate::settings::bad_setting;

impl<R> TransportBuilder<R> {
    /// Trusts the certificates in a PEM file's content, beside the platform's roots. A server's own
    /// self-signed certificate will do, and its name and dates are still checked. Only one that says
    /// it is an authority vouches for others.
    ///
    /// Content without a certificate makes `build` fail.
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

    /// As [`root_certificates`](Self::root_certificates), and the platform's roots are not trusted.
    #[doc(alias = "tls_certs_only", alias = "tls_built_in_root_certs")]
    pub fn root_certificates_only(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates_only", |tls| {
            tls.options.without_platform_roots = true;
            tls.options.roots.extend(pem::roots(pem.as_ref())?);
            Ok(())
        })
    }

    /// Refuses every server whose own key is not pinned, an HTTPS proxy included. A pin is
    /// `sha256//` and the base64 of the key's hash, as for curl. Call it again to add another.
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
            let fault = "a pin is sha256// and then the key's hash in 44 characters of base64";
            tls.options.pins.push(KeyPin::parse(pin.as_ref()).ok_or(fault)?);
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

    /// Rejects servers that have no version of TLS from this one on. The default is 1.2.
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

    /// Shows a certificate chain to servers that ask for one. Both it and its key are PEM.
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

    /// Trusts the roots of Mozilla's that were compiled in, beside the platform's, for a container that
    /// has none. Only a new build brings newer ones.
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

    /// Has rustls use this cryptography, such as ring's. Without it, a build that lacks the feature
    /// `tls` uses the provider that your program has installed as rustls's default.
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
        if let Err(fault) = change(&mut self.settings.tls) {
            self.settings.tls.fault.get_or_insert(bad_setting(name, fault));
        }
        self
    }
}
