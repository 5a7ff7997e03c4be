//! Servers that could make a dependency panic. `scripts/test-features` builds this with `panic = "abort"`.

#[allow(unused, reason = "the suite uses the rest")]
#[macro_use]
#[path = "suite/rig.rs"]
mod rig;
#[allow(unused, reason = "the suite uses the rest")]
#[path = "suite/servers/mod.rs"]
mod servers;

use axios::adapter::{Http3Adapter, HyperAdapter};
use axios::json;
use rig::{Rig, assert_fails};
use servers::certificates::provider;
use servers::quic::{Options, Quic, plainly};

fn main() {
    if cfg!(panic = "unwind") {
        panic!("scripts/test-features runs this");
    }
    Rig::Http3.block_on(a_head_of_thirty_thousand_fields());
    Rig::Http3.block_on(an_offer_of_http3_to_a_config_without_tls_1_3());
    for rig in [Rig::Hyper, Rig::AsyncStd, Rig::Surf] {
        rig.block_on(heads_that_other_types_cannot_hold(rig));
    }
}

async fn a_head_of_thirty_thousand_fields() {
    let quic = Quic::raw(Options::default(), async |connection| {
        let head = [&b"\x01\x80\0\x75\x33\0\0\xd9"[..], &[0xc2; 30_000]].concat();
        while let Ok((mut send, _receive)) = connection.accept_bi().await {
            let _ = send.write_all(&head).await;
        }
    });
    assert_fails(quic.client().post("/").await, "ERR_NETWORK", "max_headers");
}

async fn an_offer_of_http3_to_a_config_without_tls_1_3() {
    let quic = Quic::new(Options::default(), plainly);
    let twin = quic.twin(quic.port);
    let config = rustls::ClientConfig::builder_with_provider(provider());
    let config = config.with_protocol_versions(&[&rustls::version::TLS12]).unwrap();
    let config = config.with_root_certificates(quic.ca.roots()).with_no_client_auth();
    let tcp = HyperAdapter::builder().proxy_env([]).rustls_0_23(config).build().unwrap();
    let api =
        axios::builder().adapter(Http3Adapter::builder(tcp).build().unwrap()).build().unwrap();
    for _ in 0..2 {
        assert_eq!(api.get(&twin.url).await.unwrap().text(), "tcp");
    }
}

async fn heads_that_other_types_cannot_hold(rig: Rig) {
    let many_names: String = (0..30_000).map(|number| format!("{number:x}:\r\n")).collect();
    for (status, lines, is_ok) in [
        ("299 Odd", "", true),
        ("999 Odd", "", false),
        ("200 Très bien", "X-Name: Zoë\r\n", true),
        ("200 OK", "Content-Type: é/\r\nSet-Cookie: é\r\n", true),
        ("200 OK", &many_names, false),
    ] {
        let reply = format!("HTTP/1.1 {status}\r\n{lines}Content-Length: 2\r\n\r\nok");
        let (api, _stage) = rig.scripted(json!([[reply]]));
        assert_eq!(api.get("/").await.is_ok(), is_ok, "{rig:?}: {status}");
    }
}
