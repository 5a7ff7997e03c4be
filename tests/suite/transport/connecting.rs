use std::future::{pending, ready};
use std::io;

use axios::{CancelToken, Stage};

use crate::rig::{Log, Rig, assert_fails, drive_until, ms};
use crate::servers::api::{Api, Options, serve};

on_adapters!(
    a_refusal_names_host_and_port,
    a_custom_resolver_is_used_and_ipv6_falls_back_to_ipv4,
    connecting_can_time_out_or_be_cancelled,
    a_custom_connector_is_used,
    unix_sockets_need_no_host,
);

async fn a_refusal_names_host_and_port(rig: Rig) {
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
