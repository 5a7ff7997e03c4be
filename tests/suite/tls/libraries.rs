//! Tests that must pass with any TLS library. `tests/interop` runs them on native-tls.

use std::sync::Arc;

use axios::{ErrorKind, Stage};

use crate::rig::{Rig, assert_fails};
use crate::servers::api::{Api, Background, Options};
use crate::servers::certificates::{Authority, pin, provider};

on_adapters!(
    a_thousand_calls_by_two_users_work_over_either_version,
    a_bad_certificate_is_rejected_and_a_close_is_transient,
    the_peers_certificate_is_shown_and_can_be_pinned,
    a_client_certificate_is_shown,
    a_server_below_the_minimum_version_is_rejected,
    a_body_that_ends_with_the_connection_is_whole_only_after_close_notify,
);

#[cfg(feature = "native-tls")]
macro_rules! client {
    ($rig:expr, $($settings:tt)+) => { transport!($rig, .native_tls() $($settings)+) };
}
#[cfg(not(feature = "native-tls"))]
macro_rules! client {
    ($rig:expr, $($settings:tt)+) => { transport!($rig, $($settings)+) };
}

async fn a_thousand_calls_by_two_users_work_over_either_version(rig: Rig) {
    let ca = Authority::new("ours");
    let (_server, url) = ca.serve("localhost", 2200, false);
    for (api, version) in [
        (client!(rig, .root_certificates(ca.pem())), "HTTP/2.0"),
        (
            client!(rig, .root_certificates(ca.pem()).http1_only().max_connections_per_host(16)),
            "HTTP/1.1",
        ),
    ] {
        let api = api.base_url(&url).build().unwrap();
        let users = || ["ada", "bob"].into_iter().cycle().take(1000);
        let calls: Vec<_> = users().map(|user| api.get("/").header("x-user", user)).collect();
        for (response, user) in axios::all(calls).await.unwrap().iter().zip(users()) {
            assert_eq!(
                [&response.data()["version"], &response.data()["headers"]["x-user"]],
                [version, user]
            );
        }
        assert_eq!(api.post("/echo").body(vec![7; 4 << 20]).await.unwrap().bytes().len(), 4 << 20);
    }
}

async fn a_bad_certificate_is_rejected_and_a_close_is_transient(rig: Rig) {
    let ca = Authority::new("ours");
    let api = client!(rig, .root_certificates_only(ca.pem())).build().unwrap();
    let careless = client!(rig, .danger_accept_invalid_certs(true)).build().unwrap();
    for ((_server, url), words) in [
        (ca.serve("other.test", 2200, false), "name"),
        (ca.serve("localhost", 2001, false), "expired"),
        (Authority::new("theirs").serve("localhost", 2200, false), "issuer"),
    ] {
        let error = assert_fails(api.get(&url).await, "ERR_NETWORK", words);
        assert_eq!(
            (error.kind(), error.stage(), error.is_transient()),
            (ErrorKind::Tls, Stage::NotSent, false)
        );
        careless.get(url).await.unwrap();
    }
    let background = Background::new();
    let port = background.listen("127.0.0.1:0", async |_| {});
    let error = assert_fails(
        api.get(format!("https://127.0.0.1:{port}")).await,
        "ERR_NETWORK",
        "broke off",
    );
    assert!(error.is_transient());
}

async fn the_peers_certificate_is_shown_and_can_be_pinned(rig: Rig) {
    let ca = Authority::new("ours");
    let (leaf, key) = ca.issue("localhost", 2200);
    let config = rustls::ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![leaf.der().clone()], key.serialize_der().try_into().unwrap());
    let server = Api::start(Options { tls: Some(Arc::new(config.unwrap())), ..Options::default() });
    let url = format!("https://localhost:{}", server.port);
    let api = client!(rig, .root_certificates(ca.pem()).pin_public_key(pin(&key))).build().unwrap();
    for _ in 0..2 {
        assert_eq!(api.get(&url).await.unwrap().peer_certificate(), Some(&leaf.der()[..]));
    }
    assert_eq!(api.get(Api::plain().url()).await.unwrap().peer_certificate(), None);
    let other = pin(&ca.issue("localhost", 2200).1);
    let api =
        client!(rig, .danger_accept_invalid_certs(true).pin_public_key(other)).build().unwrap();
    assert_fails(api.get(&url).await, "ERR_NETWORK", "is not pinned");
}

async fn a_client_certificate_is_shown(rig: Rig) {
    let ca = Authority::new("ours");
    let (_server, url) = ca.serve("localhost", 2200, true);
    let (leaf, key) = ca.issue("me", 2200);
    let api = client!(rig, .root_certificates(ca.pem()).client_certificate(leaf.pem(), key.serialize_pem()));
    api.build().unwrap().get(&url).await.unwrap();
    let api = client!(rig, .root_certificates(ca.pem())).build().unwrap();
    let error = assert_fails(api.get(&url).await, "ERR_NETWORK", "");
    // A write may fail on the server's TCP reset before the client has read the TLS alert.
    assert!(!error.is_transient() || !error.message().contains("certificate"), "{error:?}");
}

async fn a_body_that_ends_with_the_connection_is_whole_only_after_close_notify(rig: Rig) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (ca, background) = (Authority::new("ours"), Background::new());
    let tls = tokio_rustls::TlsAcceptor::from(Arc::new(ca.config("localhost", 2200, false)));
    let port = background.listen("127.0.0.1:0", move |peer| {
        let accepting = tls.accept(peer);
        async {
            let (mut socket, mut head) = (accepting.await?, Vec::new());
            while !head.ends_with(b"\r\n\r\n") {
                head.push(socket.read_u8().await?);
            }
            socket.write_all(b"HTTP/1.1 200 OK\r\n\r\nsome").await?;
            if head.starts_with(b"GET /whole") {
                socket.shutdown().await
            } else {
                socket.flush().await
            }
        }
    });
    let api = client!(rig, .root_certificates(ca.pem()).http1_only());
    let api = api.base_url(format!("https://localhost:{port}")).build().unwrap();
    assert_eq!(api.get("/whole").await.unwrap().text(), "some");
    assert_fails(api.get("/cut").await, "ERR_NETWORK", "close_notify");
}

#[cfg(all(feature = "hyper", feature = "native-tls"))]
#[test]
fn native_tls_rejects_another_certificates_key() {
    let ca = Authority::new("ours");
    let builder = axios::adapter::HyperAdapter::builder().native_tls();
    let built =
        builder.client_certificate(ca.pem(), ca.issue("me", 2200).1.serialize_pem()).build();
    assert_fails(built, "ERR_BAD_OPTION_VALUE", "client_certificate");
}

#[cfg(all(feature = "hyper", any(feature = "rustls-0_23", feature = "rustls-no-provider")))]
#[tokio::test]
async fn a_users_provider_is_the_one_that_is_used() {
    let ca = Authority::new("ours");
    let (_server, url) = ca.serve("localhost", 2200, false);
    let mut rsa_only = (*provider()).clone();
    rsa_only.cipher_suites.retain(|suite| format!("{suite:?}").contains("RSA"));
    let outcome = async |provider| {
        let api =
            transport!(Rig::Hyper, .root_certificates(ca.pem()).rustls_0_23_provider(provider));
        api.build().unwrap().get(&url).await
    };
    outcome(provider()).await.unwrap();
    assert_fails(outcome(Arc::new(rsa_only)).await, "ERR_NETWORK", "cipher");
}

async fn a_server_below_the_minimum_version_is_rejected(rig: Rig) {
    use axios::adapter::TlsVersion::{Tls1_2, Tls1_3};
    use rustls::version::{TLS12, TLS13};

    let ca = Authority::new("ours");
    for (offered, minimum, is_ok) in
        [(&TLS12, Tls1_2, true), (&TLS12, Tls1_3, false), (&TLS13, Tls1_3, true)]
    {
        let (certificate, key) = ca.issue("localhost", 2200);
        let config = rustls::ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[offered])
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![certificate.der().clone()],
                key.serialize_der().try_into().unwrap(),
            )
            .unwrap();
        let server = Api::start(Options { tls: Some(Arc::new(config)), ..Options::default() });
        let api =
            client!(rig, .root_certificates(ca.pem()).min_tls_version(minimum)).build().unwrap();
        let outcome = api.get(format!("https://localhost:{}", server.port)).await;
        assert_eq!(outcome.err().map(|error| error.kind()), (!is_ok).then_some(ErrorKind::Tls));
    }
}
