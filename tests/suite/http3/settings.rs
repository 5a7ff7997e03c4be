//! The transport's settings also apply to QUIC.

use axios::adapter::{Http3Adapter, HyperAdapter};
use axios::http::Version;

use crate::rig::{Log, assert_fails, ms};
use crate::servers::certificates::Authority;
use crate::servers::proxies;
use crate::servers::quic::{Options, Quic, plainly};

#[tokio::test]
async fn roots_and_the_name_are_checked_and_the_response_says_whom_it_came_from() {
    let quic = Quic::new(Options::default(), plainly);
    let api = quic.client();
    let first = api.get("/").await.unwrap();
    assert_eq!(
        (first.version(), first.remote_addr().unwrap().port()),
        (Version::HTTP_3, quic.port)
    );
    assert!(first.peer_certificate().is_some() && first.timings().tls().is_some());
    assert!(api.get("/").await.unwrap().timings().tls().is_none());

    let stranger =
        HyperAdapter::builder().proxy_env([]).root_certificates(Authority::new("other").pem());
    let by_address = format!("https://127.0.0.1:{}", quic.port);
    for call in [quic.client_on(stranger).get("/"), api.get(by_address)] {
        let error = assert_fails(call.await, "ERR_NETWORK", "TLS with");
        assert!(error.is_connect() && !error.is_transient(), "{error:?}");
    }
}

#[tokio::test]
async fn a_client_certificate_is_shown() {
    let quic = Quic::new(Options { asks_for_certificate: true, ..Options::default() }, plainly);
    let error = assert_fails(quic.client().post("/").await, "ERR_NETWORK", "client_certificate");
    assert!(!error.is_transient(), "{error:?}");
    let (certificate, key) = quic.ca.issue("client", 2200);
    let transport = quic.transport().client_certificate(certificate.pem(), key.serialize_pem());
    assert_eq!(quic.client_on(transport).get("/").await.unwrap().text(), "quic");
}

#[tokio::test]
async fn the_resolver_is_asked_and_a_dead_address_is_passed_over() {
    let quic = Quic::new(Options::default(), plainly);
    let transport = HyperAdapter::builder().proxy_env([]).root_certificates(quic.ca.pem());
    let transport =
        transport.resolver(async |_| Ok(vec![[127, 0, 0, 2].into(), [127, 0, 0, 1].into()]));
    assert_eq!(quic.client_on(transport).get("/").await.unwrap().text(), "quic");
}

#[tokio::test]
async fn no_datagram_is_sent_to_an_alternative_that_the_filter_rejects() {
    let quic = Quic::new(Options::default(), plainly);
    let forbidden = std::net::UdpSocket::bind("127.0.0.2:0").unwrap();
    forbidden.set_nonblocking(true).unwrap();
    let twin = quic.twin(0);
    *twin.alt_svc.lock().unwrap() = format!("h3=\"{}\"", forbidden.local_addr().unwrap());
    let transport = quic.transport().address_filter(|ip| ip == std::net::Ipv4Addr::LOCALHOST);
    let adapter = Http3Adapter::builder(transport.build().unwrap()).build().unwrap();
    let api = axios::builder().adapter(adapter).build().unwrap();
    for _ in 0..3 {
        assert_eq!(api.get(&twin.url).await.unwrap().text(), "tcp");
    }
    assert!(forbidden.recv(&mut [0; 2048]).is_err());
    let only = quic.client_on(quic.transport().address_filter(|_| false));
    assert_fails(only.get("/").await, "ERR_INVALID_URL", "address_filter");
}

#[tokio::test]
async fn no_datagram_is_sent_past_a_proxy() {
    let quic = Quic::new(Options::default(), plainly);
    let relay = quic.relay(false);
    let twin = quic.twin(relay.port);
    let log = Log::new();
    let write = log.writer();
    let port =
        quic.background.listen("127.0.0.1:0", move |peer| proxies::connect(peer, write.clone()));
    let proxy = format!("http://u:p@127.0.0.1:{port}");
    let transport = || quic.transport().proxy_env([("https_proxy", &*proxy)]);
    let adapter = Http3Adapter::builder(transport().build().unwrap()).build().unwrap();
    let api = axios::builder().adapter(adapter).base_url(&twin.url).build().unwrap();
    // `Alt-Svc` received through the proxy is ignored, and `Alt-Svc` received directly is not used
    // by proxied calls.
    for call in [api.get("/"), api.get("/").no_proxy(), api.get("/"), api.get("/").proxy(&*proxy)] {
        assert_eq!(call.await.unwrap().text(), "tcp");
    }
    assert!(relay.state.lock().unwrap().clients.is_empty() && !log.read().is_empty());

    assert_fails(quic.client_on(transport()).get("/").await, "ERR_NOT_SUPPORT", "a proxy");
    assert_fails(quic.client().get("/").proxy(&*proxy).await, "ERR_NOT_SUPPORT", "proxy");
    assert_eq!(quic.connections(), 0);
}

#[tokio::test]
async fn what_http3_cannot_do_is_an_error() {
    let quic = Quic::new(Options::default(), plainly);
    assert_fails(quic.client().get("http://127.0.0.1:1").await, "ERR_NOT_SUPPORT", "not https");
    assert_fails(quic.client().get("/").upgrade("tcp").await, "ERR_NOT_SUPPORT", "an upgrade");
    let connector =
        HyperAdapter::builder().connector(async |_, _| Ok(futures::io::Cursor::new(Vec::new())));
    assert_fails(
        Http3Adapter::builder(connector.build().unwrap()).build(),
        "ERR_NOT_SUPPORT",
        "connector",
    );
}

#[tokio::test]
async fn without_a_fallback_a_closed_port_is_refused_and_a_silent_one_times_out() {
    let quic = Quic::new(Options::default(), plainly);
    let silent = quic.relay(true).port;
    let hasty = quic.client_on(quic.transport().connect_timeout(ms(300)));
    let error = assert_fails(
        hasty.get(format!("https://localhost:{silent}")).await,
        "ECONNABORTED",
        "300ms",
    );
    assert!(error.is_connect());
    // The server listens on 127.0.0.1 only, so the same port on 127.0.0.2 is closed.
    let elsewhere = quic.client_on(quic.transport().resolve("localhost", [[127, 0, 0, 2].into()]));
    assert_fails(elsewhere.get("/").await, "ECONNREFUSED", "127.0.0.2");
}

#[cfg(all(feature = "async-std", feature = "blocking"))]
#[test]
fn any_executor_and_a_blocking_call_can_use_one_adapter() {
    let quic = Quic::new(Options::default(), plainly);
    let api = quic.client();
    let post = || api.post("/").body("x").timeout(ms(60_000));
    let tokio = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let on_async_std =
        axios::adapter::AsyncStdAdapter::builder().proxy_env([]).root_certificates(quic.ca.pem());
    let on_async_std =
        Http3Adapter::builder(on_async_std.build().unwrap()).http3_only().build().unwrap();
    for outcome in [
        futures::executor::block_on(post().send()),
        async_std::task::block_on(post().adapter(on_async_std).send()),
        post().blocking(),
        tokio().block_on(post().send()),
        tokio().block_on(post().send()),
        tokio().block_on(async { post().blocking() }),
    ] {
        assert_eq!(outcome.unwrap().text(), "quic");
    }
}

#[test]
fn neither_a_paused_clock_nor_a_runtime_without_timers_disturbs_quic() {
    let quic = Quic::new(Options::default(), async |request, stream| {
        tokio::time::sleep(ms(100)).await;
        plainly(request, stream).await
    });
    let runtime = tokio::runtime::Builder::new_current_thread;
    let paused = runtime().enable_all().start_paused(true).build().unwrap();
    let without_timers = runtime().enable_io().build().unwrap();
    for runtime in [paused, without_timers] {
        let response = runtime.block_on(quic.client().post("/").body("x").send());
        assert_eq!(response.unwrap().text(), "quic");
    }
}
