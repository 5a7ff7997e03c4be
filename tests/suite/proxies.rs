use std::sync::Arc;

use crate::rig::{Log, Rig, assert_fails};
use crate::servers::api::{Api, Background};
use crate::servers::certificates::Authority;
use crate::servers::proxies;

on_adapters!(
    https_is_tunnelled_and_the_origin_sees_no_proxy_credentials,
    a_proxy_may_itself_be_reached_over_tls,
    a_proxys_headers_are_sent_only_to_it_and_each_value_has_its_own_tunnel,
    socks_resolves_here_or_there,
    a_malformed_variable_fails_rather_than_connecting_directly,
);

async fn https_is_tunnelled_and_the_origin_sees_no_proxy_credentials(rig: Rig) {
    let (ca, background, log) = (Authority::new("ours"), Background::new(), Log::new());
    let ((server, url), write) = (ca.serve("localhost", 2200, false), log.writer());
    let port = background.listen("127.0.0.1:0", move |peer| proxies::connect(peer, write.clone()));
    let (bare, full) = (format!("127.0.0.1:{port}"), format!("http://u:p@127.0.0.1:{port}"));
    let api = transport!(rig, .root_certificates(ca.pem()).proxy_env([("HTTPS_PROXY", &*full)]))
        .build()
        .unwrap();
    let with_header = || api.get(&url).header("proxy-authorization", "Basic dTpw");
    for (call, peer_port) in [
        (api.get(&url), port),
        (with_header().proxy(&*bare), port),
        (with_header().no_proxy(), server.port),
    ] {
        let response = call.await.unwrap();
        assert!(response.data()["headers"]["proxy-authorization"].is_null());
        assert_eq!(response.remote_addr().unwrap().port(), peer_port);
    }
    // A slow handshake gets a spare tunnel, so only those that carried a request are counted.
    assert_eq!(server.used_connections(), 3);
    let mut targets = log.read();
    targets.dedup();
    assert_eq!(targets, [format!("localhost:{}", server.port)]);
    assert_fails(api.get(&url).proxy(bare).await, "ERR_NETWORK", "CONNECT with status 407");
}

async fn a_proxy_may_itself_be_reached_over_tls(rig: Rig) {
    let (ca, background) = (Authority::new("ours"), Background::new());
    let (_server, url) = ca.serve("localhost", 2200, false);
    let tls = tokio_rustls::TlsAcceptor::from(Arc::new(ca.config("localhost", 2200, false)));
    let port = background.listen("127.0.0.1:0", move |peer| {
        let accepting = tls.accept(peer);
        async { proxies::connect(accepting.await?, drop).await }
    });
    let api = transport!(rig, .root_certificates(ca.pem()))
        .proxy(format!("https://u:p@localhost:{port}"));
    assert_eq!(api.build().unwrap().get(url).await.unwrap().status(), 200);
}

async fn socks_resolves_here_or_there(rig: Rig) {
    let (server, log) = (Api::plain(), Log::new());
    let (url, write) = (format!("http://localhost:{}/a", server.port), log.writer());
    let port =
        server.background.listen("127.0.0.1:0", move |peer| proxies::socks(peer, write.clone()));
    let remote = format!("socks5h://u:p@127.0.0.1:{port}");
    let api = transport!(rig, .proxy_env([("all_proxy", &*remote)])).build().unwrap();
    let through = |start: &str| api.get(&url).proxy(format!("{start}127.0.0.1:{port}"));
    for call in [api.get(&url), through("socks5://u:p@")] {
        let response = call.await.unwrap();
        assert!(
            response.data()["uri"] == "/a"
                && response.data()["headers"]["proxy-authorization"].is_null()
        );
    }
    // A spare connection repeats its target.
    let mut targets = log.read();
    targets.dedup();
    assert_eq!(targets, ["localhost", "[127, 0, 0, 1]"]);
    assert_fails(
        through("socks5://u:wrong@").await,
        "ERR_NETWORK",
        "refused the user name and password",
    );
    assert_fails(through("socks5://").await, "ERR_NETWORK", "wants other credentials");
}

async fn a_malformed_variable_fails_rather_than_connecting_directly(rig: Rig) {
    let server = Api::plain();
    let api = transport!(rig, .proxy_env([("HTTP_PROXY", "ftp://127.0.0.1")])).build().unwrap();
    assert_fails(api.get(server.url()).await, "ERR_BAD_OPTION_VALUE", "HTTP_PROXY");
    let under_cgi =
        transport!(rig, .proxy_env([("HTTP_PROXY", "ftp://127.0.0.1"), ("REQUEST_METHOD", "GET")]));
    assert_eq!(under_cgi.build().unwrap().get(server.url()).await.unwrap().status(), 200);
}

#[cfg(all(feature = "hyper", feature = "tls"))]
#[tokio::test]
async fn a_proxy_receives_the_user_agent_and_its_rejection_is_not_retried() {
    use crate::rig::ms;
    use axios::layer::Retry;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let proxy = format!("http://u:p@{}", listener.local_addr().unwrap());
    let heads = Log::new();
    let note = heads.writer();
    tokio::spawn(async move {
        for status in [502, 407, 407] {
            let (mut socket, _) = listener.accept().await.unwrap();
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(socket.read_u8().await.unwrap());
            }
            note(String::from_utf8(head).unwrap());
            socket.write_all(format!("HTTP/1.1 {status} No\r\n\r\n").as_bytes()).await.unwrap();
        }
    });
    let api = transport!(crate::rig::Rig::Hyper).build().unwrap();
    let call = api.get("https://localhost:1/").proxy(proxy).user_agent("reports/2");
    let error = assert_fails(call.retry(Retry::new(5).delay(ms(1))).await, "ERR_NETWORK", "407");
    assert!(!error.is_transient() && heads.read().len() == 2);
    assert!(heads.read()[0].contains("\r\nUser-Agent: reports/2\r\n"));
}

#[cfg(all(feature = "hyper", feature = "tls"))]
#[tokio::test]
async fn a_proxy_that_offers_only_other_schemes_has_them_named() {
    for (offers, words) in [
        ("Negotiate\r\nProxy-Authenticate: NTLM", "offers only Negotiate and NTLM"),
        (r#"Digest realm="a, Basic b", qop="auth""#, "offers only Digest,"),
        (r#"NTLM, Basic realm="a""#, "wants other credentials"),
    ] {
        let reply = format!("HTTP/1.1 407 No\r\nProxy-Authenticate: {offers}\r\n\r\n");
        let (api, stage) = crate::rig::Rig::Hyper.scripted(axios::json!([[reply]]));
        assert_fails(
            api.get("https://localhost:1/").proxy(stage.url()).await,
            "ERR_NETWORK",
            words,
        );
    }
}

async fn a_proxys_headers_are_sent_only_to_it_and_each_value_has_its_own_tunnel(rig: Rig) {
    let ca = Authority::new("ours");
    let (server, url) = ca.serve("localhost", 2200, false);
    let port = server.background.listen("127.0.0.1:0", |peer| proxies::connect(peer, drop));
    let api = transport!(rig, .root_certificates(ca.pem())).build().unwrap();
    let through = |port: u16, session: &str| {
        let proxy: axios::Proxy = format!("127.0.0.1:{port}").parse().unwrap();
        proxy.header("proxy-authorization", "Basic dTpw").header("x-session", session)
    };
    for session in ["ada", "bob", "ada"] {
        let response = api.get(&url).proxy(through(port, session)).await.unwrap();
        assert!(response.data()["headers"]["x-session"].is_null());
        assert_eq!(response.remote_addr().unwrap().port(), port);
    }
    assert_eq!(server.used_connections(), 2);

    let forwarder = Api::plain();
    let response =
        api.get("http://api.test/").proxy(through(forwarder.port, "hunter2")).await.unwrap();
    assert_eq!(response.data()["headers"]["x-session"], "hunter2");
    let shown = format!("{:?} {}", response.config(), response.request().to_curl().unwrap());
    assert!(
        shown.contains("--proxy-header 'x-session: ***'") && !shown.contains("hunter2"),
        "{shown}"
    );

    let adas = transport!(rig).proxy(through(forwarder.port, "ada")).build().unwrap();
    let bobs: axios::Proxy = format!("bob:pw@127.0.0.1:{}", forwarder.port).parse().unwrap();
    let response = adas.get("http://api.test/").proxy(bobs).await.unwrap();
    assert_eq!(response.data()["headers"]["proxy-authorization"], "Basic Ym9iOnB3");
    assert!(response.data()["headers"]["x-session"].is_null());

    let error = adas.get("http://api.test/").header("x-session", "servers").await.unwrap_err();
    assert!(error.message().contains("x-session: it is set for both"), "{error}");
}

#[test]
fn a_header_that_a_proxy_cannot_get_is_an_error() {
    for (url, name, value, words) in [
        ("http://proxy.test", "x-a", "a\r\nb: c", "x-a"),
        ("http://proxy.test", "a b", "c", "header"),
        ("http://proxy.test", "host", "c", "itself"),
        ("socks5://proxy.test", "x-a", "c", "SOCKS"),
    ] {
        let proxy = url.parse::<axios::Proxy>().unwrap().header(name, value);
        assert_fails(axios::builder().proxy(proxy).build(), "ERR_BAD_OPTION_VALUE", words);
    }
}
