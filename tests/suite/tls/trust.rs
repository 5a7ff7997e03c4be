//! Which certificates are accepted, and the error message when one is rejected.

use std::error::Error;
use std::sync::Arc;

use axios::ClientBuilder;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair, PublicKeyData};
use rustls::pki_types::CertificateDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};

use crate::rig::{Rig, assert_fails};
use crate::servers::api::{Api, Options};
use crate::servers::certificates::{Authority, pin, provider};

on_adapters!(
    a_self_signed_leaf_can_be_a_root_and_its_name_and_dates_still_count,
    a_trusted_certificate_serves_only_the_purpose_that_it_states,
    a_pin_holds_with_or_without_other_checks,
    a_server_that_lacks_its_certificates_key_is_always_rejected,
    accepting_a_version_1_certificate_is_up_to_the_verifier,
    a_rejected_client_certificate_is_explained,
);

/// Returns a self-signed certificate that is marked as a CA, like those from `openssl req -x509`.
fn self_signed(names: &[&str], years: [i32; 2]) -> (rcgen::Certificate, KeyPair) {
    provider();
    let mut params =
        CertificateParams::new(names.iter().map(|name| name.to_string()).collect::<Vec<_>>())
            .unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    [params.not_before, params.not_after] = years.map(|year| rcgen::date_time_ymd(year, 1, 1));
    let key = KeyPair::generate().unwrap();
    (params.self_signed(&key).unwrap(), key)
}

/// Checks the result of a call over TLS 1.2 and 1.3. `words` is "200", or part of the expected error message.
async fn assert_outcome(
    client: ClientBuilder,
    leaf: &CertificateDer<'static>,
    key: &KeyPair,
    words: &str,
) {
    let api = client.build().unwrap();
    for version in [&TLS12, &TLS13] {
        let key = provider()
            .key_provider
            .load_private_key(key.serialize_der().try_into().unwrap())
            .unwrap();
        let config = rustls::ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[version])
            .unwrap()
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(
                vec![leaf.clone()],
                key,
            ))));
        let server = Api::start(Options { tls: Some(Arc::new(config)), ..Options::default() });
        let outcome = api.get(format!("https://localhost:{}", server.port)).await;
        if words == "200" {
            assert_eq!(outcome.unwrap().status(), 200);
        } else {
            let error = assert_fails(outcome, "ERR_NETWORK", words);
            assert!(
                error.source().unwrap().source().is_none()
                    && error.downcast_ref::<rustls::Error>().is_some()
            );
        }
    }
}

async fn a_self_signed_leaf_can_be_a_root_and_its_name_and_dates_still_count(rig: Rig) {
    for (names, years, words) in [
        (&["localhost"][..], [2000, 2200], "200"),
        (&["other.test"], [2000, 2200], "is for another name; use a host"),
        (&[], [2000, 2200], "it has no subjectAltName"),
        (&["localhost"], [2000, 2001], "has expired; have it renewed"),
        (&["localhost"], [2199, 2200], "is not valid yet; check"),
    ] {
        let (leaf, key) = self_signed(names, years);
        assert_outcome(
            transport!(rig, .root_certificates_only(leaf.pem())),
            leaf.der(),
            &key,
            words,
        )
        .await;
        assert_outcome(
            transport!(rig, .danger_accept_invalid_certs(true)),
            leaf.der(),
            &key,
            "200",
        )
        .await;
    }
    let [(leaf, key), (twin, _)] = [(); 2].map(|()| self_signed(&["localhost"], [2000, 2200]));
    assert_outcome(transport!(rig, .root_certificates(leaf.pem())), leaf.der(), &key, "200").await;
    let words = "add that very certificate with root_certificates";
    assert_outcome(transport!(rig, .root_certificates_only(twin.pem())), leaf.der(), &key, words)
        .await;
}

async fn a_trusted_certificate_serves_only_the_purpose_that_it_states(rig: Rig) {
    use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
    use rcgen::KeyUsagePurpose::{DigitalSignature, KeyCertSign};
    const CA: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);
    let (stranger, wrong_use) = ("unknown issuer", "not meant for a server");
    for (is_ca, key_usages, extended, as_issuer, as_server) in [
        (CA, vec![], vec![], "200", "200"),
        (CA, vec![KeyCertSign], vec![ClientAuth, ServerAuth], "200", "200"),
        (CA, vec![DigitalSignature], vec![], stranger, "200"),
        (CA, vec![], vec![ClientAuth], stranger, wrong_use),
        (IsCa::ExplicitNoCa, vec![], vec![], stranger, "200"),
        (IsCa::ExplicitNoCa, vec![KeyCertSign], vec![], stranger, "200"),
        (IsCa::ExplicitNoCa, vec![], vec![ClientAuth], stranger, wrong_use),
        (IsCa::NoCa, vec![], vec![], stranger, "200"),
    ] {
        let mut params = CertificateParams::new(["localhost".to_owned()]).unwrap();
        params.distinguished_name.push(rcgen::DnType::CommonName, "root");
        params.is_ca = is_ca;
        params.key_usages = key_usages;
        params.extended_key_usages = extended;
        let [root_key, key] = [(); 2].map(|()| KeyPair::generate().unwrap());
        let root = params.self_signed(&root_key).unwrap();
        let issued = CertificateParams::new(["localhost".to_owned()]).unwrap();
        let issued = issued.signed_by(&key, &rcgen::Issuer::new(params, &root_key)).unwrap();
        let client = || transport!(rig, .root_certificates(root.pem()));
        assert_outcome(client(), issued.der(), &key, as_issuer).await;
        assert_outcome(client(), root.der(), &root_key, as_server).await;
    }
}

async fn a_pin_holds_with_or_without_other_checks(rig: Rig) {
    let (ca, stranger) = (Authority::new("ours"), Authority::new("theirs"));
    let (leaf, key) = ca.issue("localhost", 2200);
    let (right, wrong) = (pin(&key), pin(&KeyPair::generate().unwrap()));
    let unpinned = format!("its public key, {right}, is not pinned");
    for (client, words) in [
        (
            transport!(rig, .root_certificates_only(ca.pem()).pin_public_key(&wrong).pin_public_key(&right)),
            "200",
        ),
        (transport!(rig, .root_certificates_only(ca.pem()).pin_public_key(&wrong)), &unpinned),
        (
            transport!(rig, .root_certificates_only(stranger.pem()).pin_public_key(&right)),
            "unknown issuer",
        ),
        (
            transport!(rig, .danger_accept_invalid_certs(true).pin_public_key(right.replacen("//", "/", 1))),
            "200",
        ),
        (transport!(rig, .danger_accept_invalid_certs(true).pin_public_key(&wrong)), &unpinned),
    ] {
        assert_outcome(client, leaf.der(), &key, words).await;
    }
}

async fn a_server_that_lacks_its_certificates_key_is_always_rejected(rig: Rig) {
    let (leaf, key) = self_signed(&["localhost"], [2000, 2200]);
    for client in [
        transport!(rig, .root_certificates_only(leaf.pem())),
        transport!(rig, .danger_accept_invalid_certs(true).pin_public_key(pin(&key))),
    ] {
        assert_outcome(client, leaf.der(), &KeyPair::generate().unwrap(), "does not match").await;
    }
}

/// Returns an X.509 v1 certificate, which has no version field and no extensions. Its signature is not valid.
fn version_1(key: &KeyPair) -> CertificateDer<'static> {
    let sequence = |parts: &[&[u8]]| {
        let content = parts.concat();
        let length: &[u8] = if content.len() < 128 { &[] } else { &[0x81] };
        [&[0x30], length, &[u8::try_from(content.len()).unwrap()], &content].concat()
    };
    let algorithm = sequence(&[b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x02"]);
    let (name, dates) =
        (sequence(&[]), sequence(&[b"\x17\x0d000101000000Z", b"\x17\x0d490101000000Z"]));
    let signed = sequence(&[
        b"\x02\x01\x01",
        &algorithm,
        &name,
        &dates,
        &name,
        &key.subject_public_key_info(),
    ]);
    sequence(&[&signed, &algorithm, b"\x03\x02\x00\x00"]).into()
}

async fn accepting_a_version_1_certificate_is_up_to_the_verifier(rig: Rig) {
    let (ca, key) = (Authority::new("ours"), KeyPair::generate().unwrap());
    let leaf = version_1(&key);
    let pinned = transport!(rig, .danger_accept_invalid_certs(true).pin_public_key(pin(&key)));
    assert_outcome(pinned, &leaf, &key, "200").await;
    assert_outcome(transport!(rig, .root_certificates_only(ca.pem())), &leaf, &key, "of version 1")
        .await;

    let pem = format!(
        "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n",
        STANDARD.encode(&leaf)
    );
    let (_server, url) = ca.serve("localhost", 2200, true);
    let api = transport!(rig, .root_certificates_only(ca.pem()).client_certificate(&pem, key.serialize_pem()));
    assert_fails(
        api.build().unwrap().get(url).await,
        "ERR_NETWORK",
        "it refused the client certificate",
    );
}

async fn a_rejected_client_certificate_is_explained(rig: Rig) {
    let ca = Authority::new("ours");
    let (_server, url) = ca.serve("localhost", 2200, true);
    let showing = |(leaf, key): (rcgen::Certificate, KeyPair)| transport!(rig, .root_certificates_only(ca.pem()).client_certificate(leaf.pem(), key.serialize_pem()));
    for (client, words) in [
        (transport!(rig, .root_certificates_only(ca.pem())), "it wants a client certificate"),
        (
            transport!(rig, .root_certificates_only(ca.pem()).http1_only()),
            "it wants a client certificate",
        ),
        (showing(ca.issue("me", 2001)), "the client certificate has expired"),
        (
            showing(Authority::new("theirs").issue("me", 2200)),
            "does not know the client certificate's issuer",
        ),
    ] {
        let error = assert_fails(client.build().unwrap().get(&url).await, "ERR_NETWORK", words);
        assert!(!error.is_transient(), "{error:?}");
    }
}

#[cfg(feature = "hyper")]
#[test]
fn pem_tolerates_editor_changes_and_other_formats_are_named_in_the_error() {
    let builder = axios::adapter::HyperAdapter::builder;
    let (leaf, key) = self_signed(&["localhost"], [2000, 2200]);
    let both = leaf.pem() + &key.serialize_pem();
    for text in [
        format!("\u{feff}{}\u{feff}{}", leaf.pem(), key.serialize_pem()),
        both.replace('\n', "\r\n"),
        both.replace('\n', " \n    "),
    ] {
        builder().root_certificates(&text).client_certificate(&text, &text).build().unwrap();
    }
    let other = KeyPair::generate().unwrap().serialize_pem();
    for (builder, words) in [
        (builder().root_certificates(leaf.der()), "it looks like DER"),
        (builder().root_certificates_only("certs/ca.pem"), "content, not its name"),
        (
            builder()
                .root_certificates("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"),
            "malformed",
        ),
        (
            builder().client_certificate(leaf.pem(), other),
            "the key is not that of the first certificate",
        ),
        (builder().pin_public_key("sha256//short"), "pin_public_key"),
    ] {
        assert_fails(builder.build(), "ERR_BAD_OPTION_VALUE", words);
    }
}
