use std::future::{pending, ready};
use std::io;

use axios::{CancelToken, Stage};

use crate::rig::{Log, Rig, assert_fails, drive_until, ms};
use crate::servers::api::{Api, Options, serve};

on_adapters!(
    a_connection_refused_error_names_host_and_port,
    a_custom_resolver_is_used_and_ipv6_falls_back_to_ipv4,
    connecting_can_time_out_or_be_cancelled,
    a_custom_connector_is_used,
    connections_come_from_the_local_address,
    unix_sockets_need_no_host,
);

async fn a_connection_refused_error_names_host_and_port(rig: Rig) {
    let stage = crate::servers::stage::Stage::new();
    let address = format!("127.0.0.1:{}", stage.ports[2]);
    let result = transport!(rig).build().unwrap().post(format!("http://{address}")).await;
    assert_eq!(assert_fails(result, "ECONNREFUSED", &address).stage(), Stage::NotSent);
}

async fn a_custom_resolver_is_used_and_ipv6_falls_back_to_ipv4(rig: Rig) {
    let resolve = |host: String| {
        let both = vec!["::1".parse().unwrap(), "127.0.0.1".parse().unwrap()];
        ready(if host == "api.test" { Ok(both) } else { Err(io::Error::other("no such name")) })
    };
    let (server, api) = (Api::plain(), transport!(rig, .resolver(resolve)).build().unwrap());
    let host = format!("api.test:{}", server.port);
    assert_eq!(api.get(format!("http://{host}")).await.unwrap().data()["headers"]["host"], host);
    assert_fails(
        api.get("http://other.test").await,
        "ERR_NETWORK",
        "cannot resolve other.test: no such name",
    );
}

async fn connecting_can_time_out_or_be_cancelled(rig: Rig) {
    let api = transport!(rig, .resolver(|_| pending()).connect_timeout(ms(50))).build().unwrap();
    let error = assert_fails(
        api.get("http://slow.test").await,
        "ECONNABORTED",
        "connect timeout of 50ms exceeded",
    );
    assert_eq!(error.stage(), Stage::NotSent);

    let (log, source) = (Log::new(), CancelToken::source());
    let write = log.writer();
    let api = transport!(rig, .resolver(move |host| { write(host); pending() })).build().unwrap();
    let mut call = api.get("http://slow.test").cancel_token(&source.token()).into_future();
    drive_until(&mut call, || log.read() == ["slow.test"]).await;
    source.cancel("no");
    assert_fails(call.await, "ERR_CANCELED", "no");
}

async fn a_custom_connector_is_used(rig: Rig) {
    let server = Api::plain();
    let port = server.port;
    let api =
        transport!(rig, .connector(move |_, _| smol::net::TcpStream::connect(("127.0.0.1", port))))
            .build()
            .unwrap();
    assert_eq!(api.get("http://api.test").await.unwrap().data()["headers"]["host"], "api.test");
}

async fn connections_come_from_the_local_address(rig: Rig) {
    let (background, peers) = (crate::servers::api::Background::new(), Log::new());
    let note = peers.writer();
    let port = background.listen("127.0.0.1:0", move |peer| {
        note(peer.peer_addr().unwrap().ip().to_string());
        serve(peer, Options::default(), Default::default())
    });
    let from = |address: &str| {
        let address: std::net::IpAddr = address.parse().unwrap();
        transport!(rig, .local_address(address))
            .base_url(format!("http://127.0.0.1:{port}"))
            .build()
            .unwrap()
    };
    from("127.0.0.9").get("/").await.unwrap();
    assert_eq!(peers.read(), ["127.0.0.9"]);
    assert_fails(from("::1").get("/").await, "ERR_NETWORK", "local_address's family");
    let stage = crate::servers::stage::Stage::new();
    let dead = format!("http://127.0.0.1:{}", stage.ports[2]);
    assert_fails(from("127.0.0.9").get(dead).await, "ECONNREFUSED", "");
}

#[cfg(feature = "hyper")]
#[test]
fn a_setting_that_cannot_be_honoured_is_rejected() {
    let builder = axios::adapter::HyperAdapter::builder;
    let connector = |_, _| pending::<io::Result<smol::net::TcpStream>>();
    for (builder, name) in [
        (builder().tcp_keepalive(ms(10), ms(1000), 3), "tcp_keepalive"),
        (builder().tcp_keepalive(ms(1000), ms(1000), 0), "tcp_keepalive"),
        (builder().tcp_user_timeout(std::time::Duration::MAX), "tcp_user_timeout"),
        (builder().http2_pings(ms(1000), ms(0)), "http2_pings"),
        (builder().http2_window(0, 1), "http2_window"),
        (builder().http2_window(2, 1), "http2_window"),
        (builder().http2_window(1, u32::MAX), "http2_window"),
        (builder().local_address([127, 0, 0, 1]).connector(connector), "connector"),
    ] {
        assert_fails(builder.build(), "ERR_BAD_OPTION_VALUE", name);
    }
    builder()
        .tcp_keepalive(ms(0), ms(0), 0)
        .http2_pings(ms(0), ms(0))
        .tcp_user_timeout(ms(0))
        .build()
        .unwrap();
}

#[cfg(unix)]
async fn unix_sockets_need_no_host(rig: Rig) {
    let (server, folder) = (Api::plain(), tempfile::tempdir().unwrap());
    let (path, counts) = (folder.path().join("api.sock"), server.counts.clone());
    let listener = std::os::unix::net::UnixListener::bind(&path).unwrap();
    listener.set_nonblocking(true).unwrap();
    server.background.runtime().spawn(async move {
        let (peer, _) =
            tokio::net::UnixListener::from_std(listener).unwrap().accept().await.unwrap();
        serve(peer, Options::default(), counts).await;
    });
    let api = transport!(rig).socket_path(&path).build().unwrap();
    assert_eq!(api.post("/echo").body("hi").await.unwrap().text(), "hi");
    assert_eq!(api.get("/about").await.unwrap().data()["headers"]["host"], "localhost");
    assert_fails(api.get("/").socket_path("no/such.sock").await, "ERR_NETWORK", "no/such.sock");
}

#[cfg(not(unix))]
async fn unix_sockets_need_no_host(rig: Rig) {
    assert_fails(
        transport!(rig).socket_path("a").build().unwrap().get("/").await,
        "ERR_NOT_SUPPORT",
        "socketPath",
    );
}
