use axios::ErrorKind;

use crate::rig::{Rig, assert_fails};
use crate::servers::api::Api;
use crate::servers::certificates::Authority;

on_adapters!(
    alpn_picks_the_version_and_a_burst_opens_one_connection,
    each_bad_certificate_is_named,
    a_client_certificate_is_shown_when_asked_for,
);

async fn alpn_picks_the_version_and_a_burst_opens_one_connection(rig: Rig) {
    let ca = Authority::new("ours");
    let (server, url) = ca.serve("localhost", 2200, false);
    let api = transport!(rig, .root_certificates(ca.pem())).build().unwrap();
    let responses = axios::all((0..30).map(|_| api.get(&url)).collect::<Vec<_>>()).await.unwrap();
    assert!(responses.iter().all(|response| response.data()["version"] == "HTTP/2.0"));
    assert_eq!(server.used_connections(), 1);

    let api = transport!(rig, .root_certificates(ca.pem()).http1_only()).build().unwrap();
    assert_eq!(api.get(&url).await.unwrap().data()["version"], "HTTP/1.1");
    assert_eq!(
        api.post(format!("{url}/echo")).body(vec![7; 1 << 20]).await.unwrap().bytes().len(),
        1 << 20
    );
    assert_eq!(server.used_connections(), 2);
}

async fn each_bad_certificate_is_named(rig: Rig) {
    let (ca, plain) = (Authority::new("ours"), Api::plain());
    let api = transport!(rig, .root_certificates(ca.pem())).build().unwrap();
    let plain_url = format!("https://localhost:{}", plain.port);
    for ((_server, url), words) in [
        (ca.serve("other.test", 2200, false), "is for another name"),
        (ca.serve("localhost", 2001, false), "has expired"),
        (Authority::new("theirs").serve("localhost", 2200, false), "unknown issuer"),
        ((plain, plain_url), "does not speak TLS"),
    ] {
        let error = assert_fails(api.get(url).await, "ERR_NETWORK", words);
        assert_eq!((error.kind(), error.stage()), (ErrorKind::Tls, axios::Stage::NotSent));
    }
}

async fn a_client_certificate_is_shown_when_asked_for(rig: Rig) {
    let ca = Authority::new("ours");
    let ((_server, url), (certificate, key)) =
        (ca.serve("localhost", 2200, true), ca.issue("me", 2200));
    assert_fails(
        transport!(rig, .root_certificates(ca.pem())).build().unwrap().get(&url).await,
        "ERR_NETWORK",
        "",
    );
    let api = transport!(rig, .root_certificates(ca.pem()).client_certificate(certificate.pem(), key.serialize_pem()));
    assert_eq!(api.build().unwrap().get(&url).await.unwrap().status(), 200);
}

#[cfg(all(feature = "hyper", feature = "rustls-0_23"))]
#[tokio::test]
async fn a_users_own_config_is_used_and_bad_settings_are_rejected() {
    use axios::adapter::HyperAdapter;
    let ca = Authority::new("ours");
    let (_server, url) = ca.serve("localhost", 2200, false);
    let config =
        rustls::ClientConfig::builder_with_provider(crate::servers::certificates::provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(ca.roots())
            .with_no_client_auth();
    let adapter =
        HyperAdapter::builder().proxy_env([]).rustls_0_23(config.clone()).build().unwrap();
    assert_eq!(axios::get(&url).adapter(adapter).await.unwrap().data()["version"], "HTTP/2.0");

    let both = HyperAdapter::builder().rustls_0_23(config).root_certificates(ca.pem());
    assert_fails(both.build(), "ERR_BAD_OPTION_VALUE", "rustls_0_23");
    assert_fails(
        HyperAdapter::builder().root_certificates("junk").build(),
        "ERR_BAD_OPTION_VALUE",
        "PEM",
    );
    let mismatched = HyperAdapter::builder()
        .client_certificate(ca.pem(), ca.issue("me", 2200).1.serialize_pem());
    assert_fails(mismatched.build(), "ERR_BAD_OPTION_VALUE", "client_certificate");
}
