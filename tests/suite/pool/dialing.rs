//! Connections that are slow to open or fail to open. Timing-sensitive cases are in `tests/simulation`.

use std::future::Ready;
use std::io;
use std::sync::Arc;

use axios::ClientBuilder;

use crate::rig::{Rig, assert_fails, drive_until, ms, until};
use crate::servers::api::{Api, Options};
use crate::servers::certificates::Authority;
use crate::servers::relay::Relay;

on_adapters!(
    a_stalled_handshake_holds_up_nobody,
    a_handshake_outlives_its_caller_and_needs_no_polling,
    a_panic_in_the_connector_fails_its_calls,
    an_address_that_stalls_in_tls_falls_back_to_the_hosts_other_addresses,
);

/// A TLS server behind a relay, for each HTTP version.
fn servers(authority: &Authority, each_way: u64) -> impl Iterator<Item = (Relay, String, Api)> {
    ["http/1.1", "h2"].into_iter().map(move |protocol| {
        let mut config = authority.config("127.0.0.1", 2100, false);
        config.alpn_protocols = vec![protocol.into()];
        let server = Api::start(Options { tls: Some(Arc::new(config)), ..Options::default() });
        let relay = Relay::to(server.port, ms(each_way));
        let url = format!("https://127.0.0.1:{}", relay.port);
        (relay, url, server)
    })
}

fn trusting(rig: Rig, authority: &Authority) -> ClientBuilder {
    transport!(rig, .root_certificates(authority.pem()).connect_timeout(ms(0)))
}

async fn a_stalled_handshake_holds_up_nobody(rig: Rig) {
    let authority = Authority::new("test");
    for (relay, url, _server) in servers(&authority, 10) {
        relay.silence(|number, _| number == 0);
        let api = trusting(rig, &authority).build().unwrap();
        axios::all(vec![api.post(&url); 20]).await.unwrap();
    }
}

async fn a_handshake_outlives_its_caller_and_needs_no_polling(rig: Rig) {
    let authority = Authority::new("test");
    for (relay, url, server) in servers(&authority, 50) {
        for is_dropped in [true, false] {
            let (api, before) = (trusting(rig, &authority).build().unwrap(), server.connections());
            let (mut first, accepted) = (api.get(&url).into_future(), relay.accepted());
            drive_until(&mut first, || relay.accepted() > accepted).await;
            let _unpolled = (!is_dropped).then_some(first);
            until(|| server.connections() > before).await;
            api.get(&url).await.unwrap();
        }
    }
}

async fn a_panic_in_the_connector_fails_its_calls(rig: Rig) {
    let connect = |_, _| -> Ready<io::Result<smol::net::TcpStream>> { panic!("meant to") };
    let api = transport!(rig, .connector(connect)).build().unwrap();
    assert_fails(api.get("http://api.test").await, "ERR_NETWORK", "connector panicked");
}

#[cfg(feature = "hyper")]
#[test]
fn paused_time_brings_no_timeout_that_nobody_set() {
    let authority = Authority::new("test");
    for (_relay, url, _server) in servers(&authority, 20) {
        let paused = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .start_paused(true)
            .build()
            .unwrap();
        paused.block_on(async {
            let (api, began) = (
                transport!(Rig::Hyper, .root_certificates(authority.pem())).build().unwrap(),
                tokio::time::Instant::now(),
            );
            axios::all(vec![api.get(&url); 3]).await.unwrap();
            assert_eq!(began.elapsed(), ms(0));
        });
    }
}

async fn an_address_that_stalls_in_tls_falls_back_to_the_hosts_other_addresses(rig: Rig) {
    // Systems other than Linux have only one loopback address.
    if !cfg!(target_os = "linux") {
        return;
    }
    let authority = Authority::new("test");
    let (server, url) = authority.serve("localhost", 2100, false);
    let _mute = [2, 3].map(|last| {
        std::net::TcpListener::bind(format!("127.0.0.{last}:{}", server.port)).unwrap()
    });
    let resolve = |_| async { Ok([2, 3, 1].map(|last| [127, 0, 0, last].into()).to_vec()) };
    for_each_version!(rig, .root_certificates(authority.pem()), .resolver(resolve), .connect_timeout(ms(0)) => |builder, _| {
        axios::all(vec![builder.build().unwrap().get(&url); 20]).await.unwrap();
    });
}

#[cfg(feature = "hyper")]
#[test]
fn a_token_refresh_works_against_a_server_that_takes_one_connection_at_a_time() {
    use std::io::{BufRead, BufReader, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        // Each call gets a 401, fetches a token and is sent again.
        let mut statuses = [401, 200, 200].into_iter().cycle();
        for peer in listener.incoming().take(20).flatten() {
            for _ in BufReader::new(&peer).lines().map_while(Result::ok).filter(String::is_empty) {
                let response =
                    format!("HTTP/1.1 {} X\r\nContent-Length: 0\r\n\r\n", statuses.next().unwrap());
                (&peer).write_all(response.as_bytes()).unwrap();
            }
        }
    });
    let auth = axios::layer::TokenRefresh::new(async |api| {
        api.get("/token").await.map(|_| "new".to_owned())
    });
    auth.set_token("old");
    let api = axios::builder().no_proxy().base_url(url).token_refresh(auth).build().unwrap();
    Rig::Hyper.block_on(async {
        for _ in 0..2 {
            api.get("/").await.unwrap();
        }
    });
}
