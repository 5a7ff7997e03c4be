//! Accepting TCP, TLS and QUIC on the simulated network.

use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use futures::StreamExt;
use quinn::TransportConfig;
use quinn::crypto::rustls::QuicServerConfig;
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::WebPkiClientVerifier;

use crate::net::{self, Simulated, Tcp};
use crate::plan::address;
use crate::world;

/// The servers' certificate and key. Ed25519 signatures have a fixed length, so packet sizes are
/// the same in every run.
pub static IDENTITY: LazyLock<(rcgen::Certificate, rcgen::KeyPair)> = LazyLock::new(|| {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let addresses = (0..4).map(|host| address(host).ip().to_string());
    let names: Vec<_> = addresses.chain(["service.test".to_owned()]).collect();
    let mut params = rcgen::CertificateParams::new(names).unwrap();
    params.serial_number = Some(1.into());
    (params.self_signed(&key).unwrap(), key)
});

pub fn spawn_fallible(task: impl Future<Output = Option<()>> + 'static) {
    world::spawn(async { _ = task.await });
}

pub fn tls_config(protocol: &str, requires_client_certificate: bool) -> Arc<ServerConfig> {
    let (certificate, key) = &*IDENTITY;
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut clients = WebPkiClientVerifier::no_client_auth();
    if requires_client_certificate {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.der().clone()).unwrap();
        let builder = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
        clients = builder.build().unwrap();
    }
    let key = PrivatePkcs8KeyDer::from(key.serialize_der());
    let tls = ServerConfig::builder_with_provider(provider);
    let tls = tls.with_safe_default_protocol_versions().unwrap().with_client_cert_verifier(clients);
    let mut tls = tls.with_single_cert(vec![certificate.der().clone()], key.into()).unwrap();
    tls.alpn_protocols = vec![protocol.into()];
    Arc::new(tls)
}

/// Listens on `host`, and spawns a task to serve each TCP connection.
pub fn tcp<F: Future<Output = Option<()>> + 'static>(
    host: usize,
    serve: impl Fn(Tcp) -> F + 'static,
) {
    let accepted = net::listen(address(host));
    world::spawn(accepted.map(move |tcp| spawn_fallible(serve(tcp))).collect());
}

pub fn quic<F: Future<Output = Option<()>> + 'static>(
    host: usize,
    transport: TransportConfig,
    serve: impl Fn(quinn::Connection) -> F + 'static,
) {
    let tls = QuicServerConfig::try_from(tls_config("h3", false)).unwrap();
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(tls));
    config.transport_config(Arc::new(transport));
    let (endpoint_config, socket) = net::bind_server(address(host));
    let endpoint = quinn::Endpoint::new_with_abstract_socket(
        endpoint_config,
        Some(config),
        socket,
        Arc::new(Simulated),
    );
    let endpoint = endpoint.unwrap();
    let serve = Rc::new(serve);
    world::spawn(async move {
        while let Some(incoming) = endpoint.accept().await {
            let serve = serve.clone();
            spawn_fallible(async move { serve(incoming.await.ok()?).await });
        }
    });
}
