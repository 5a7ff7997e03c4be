//! A WebSocket handshake is an ordinary call on a dedicated connection.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::layer::{Duplicates, Retry, TokenRefresh};
use axios::ws::Message;
use futures::SinkExt;
use futures::future::join_all;

use super::{Peer, Server, assert_echoes, read};
use crate::rig::{Log, OK, Rig, assert_fails, ms, until};
use crate::servers::certificates::Authority;
use crate::servers::proxies;

on_adapters!(but_surf:
    interceptors_retry_refresh_and_redirects_apply,
    a_rejected_handshake_keeps_its_response,
    a_101_that_does_not_agree_is_an_error,
    a_subprotocol_is_one_that_was_offered,
    the_timeout_covers_the_handshake,
    tls_offers_only_http1_and_a_proxy_is_always_asked_to_connect,
    a_thousand_sockets_of_two_users_take_no_permit_and_share_nothing,
    a_ws_base_url_keeps_its_credentials_to_itself,
    a_socket_that_an_interceptor_rejects_is_closed,
    the_address_filter_holds,
    each_attempt_has_a_new_key,
    title_case_spells_the_handshake_as_the_standard_does,
);

const EMPTY: &str = "Content-Length: 0\r\nConnection: close\r\n\r\n";

/// Starts a server that sends each WebSocket the value of the header `name` from its handshake request.
fn telling(name: &'static str) -> Server {
    Server::new(move |mut peer: Peer| async move {
        if peer.header("upgrade") == "-" {
            return peer.write(OK).await;
        }
        let value = peer.header(name).to_owned();
        let mut socket = peer.accept("Cache-Control: max-age=99\r\n").await;
        socket.send(value.into()).await.unwrap();
        std::future::pending().await
    })
}

async fn interceptors_retry_refresh_and_redirects_apply(rig: Rig) {
    let busy = AtomicUsize::new(0);
    let server = Server::new(move |mut peer: Peer| {
        let is_busy = busy.fetch_add(1, SeqCst) == 0;
        async move {
            let refusal = match (peer.header("authorization"), peer.target()) {
                _ if is_busy => "503 X\r\n".to_owned(),
                ("Bearer new", "/old") => {
                    format!(
                        "302 X\r\nSet-Cookie: a=1\r\nLocation: ws://{}/new\r\n",
                        peer.header("host")
                    )
                }
                ("Bearer new", _) if peer.header("x-added") == "1" => return peer.echo().await,
                _ => "401 X\r\n".to_owned(),
            };
            peer.write(format!("HTTP/1.1 {refusal}{EMPTY}")).await;
        }
    });
    let refresh = TokenRefresh::new(async |_| Ok("new".to_owned()));
    let builder = server.builder(rig).retry(Retry::new(1)).token_refresh(refresh);
    let api = builder.cookies(cfg!(feature = "cookies")).build().unwrap();
    api.interceptors().request().add(|config| Ok(config.header("x-added", "1")));
    let mut socket = api.get("/old").websocket().await.unwrap();
    assert_echoes(&mut socket).await;
    let response = socket.response();
    assert_eq!((response.url().path(), response.redirects().len()), ("/new", 1));
    assert!(response.remote_addr().is_some());
    assert_eq!(response.request().headers().contains_key("cookie"), cfg!(feature = "cookies"));
}

async fn a_rejected_handshake_keeps_its_response(rig: Rig) {
    let server = Server::new(|mut peer: Peer| async move {
        let status = peer.target()[1..].to_owned();
        peer.write(format!("HTTP/1.1 {status} X\r\nContent-Length: 4\r\n\r\nno")).await;
        tokio::time::sleep(ms(20)).await;
        peer.write("pe").await;
    });
    let api = server.builder(rig).validate_status(|_| true).build().unwrap();
    for (path, code, words) in [
        ("/403", "ERR_BAD_REQUEST", "code 403"),
        ("/200", "ERR_BAD_RESPONSE", "did not switch to websocket"),
    ] {
        let error = assert_fails(api.get(path).websocket().await, code, words);
        assert_eq!(error.response().unwrap().text(), "nope");
        assert_eq!(error.resend().unwrap().await.unwrap().text(), "nope");
    }
}

async fn a_101_that_does_not_agree_is_an_error(rig: Rig) {
    for (from, to, words) in [
        ("Accept: ", "Accept: x", "Sec-WebSocket-Accept"),
        ("Upgrade: WebSocket", "Upgrade: h2c", "lacks Upgrade"),
        ("keep-alive, Upgrade", "close", "Connection: Upgrade"),
        ("\r\n\r\n", "\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n", "extension"),
        ("\r\n\r\n", "\r\nSec-WebSocket-Protocol: chat\r\n\r\n", "not offered"),
    ] {
        let server = Server::new(move |mut peer: Peer| async move {
            peer.write(peer.acceptance("").replace(from, to)).await;
        });
        let error =
            assert_fails(server.client(rig).get("/").websocket().await, "ERR_BAD_RESPONSE", words);
        assert_eq!(error.status().unwrap(), 101);
    }
}

async fn a_subprotocol_is_one_that_was_offered(rig: Rig) {
    let server = Server::new(|peer: Peer| async move {
        assert_eq!(peer.header("sec-websocket-protocol"), "v2, key.S3CRET");
        peer.accept("Sec-WebSocket-Protocol: v2\r\n").await;
    });
    let api = server.client(rig);
    let socket = api.get("/").websocket().protocols(["v2", "key.S3CRET"]).await.unwrap();
    assert_eq!(socket.protocol(), Some("v2"));
    assert!(!format!("{socket:?} {:?}", socket.response().request()).contains("S3CRET"));
    for request in [
        api.get("/").websocket().protocols(["a, b"]),
        api.get("/").websocket().keep_alive(ms(0), ms(1)),
        api.post("/").websocket(),
        api.get("/").body("x").websocket(),
    ] {
        assert_fails(request.await, "ERR_BAD_OPTION_VALUE", "");
    }
}

async fn the_timeout_covers_the_handshake(rig: Rig) {
    let silent = Server::new(async |_peer| std::future::pending().await);
    assert_fails(
        silent.client(rig).get("/").timeout(ms(50)).websocket().await,
        "ECONNABORTED",
        "50ms",
    );
}

async fn tls_offers_only_http1_and_a_proxy_is_always_asked_to_connect(rig: Rig) {
    let ca = Authority::new("ours");
    let mut config = ca.config("localhost", 2200, false);
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    let secure = Server::with_tls(Some(config), Peer::echo);
    let plain = Server::new(async |peer: Peer| {
        assert_eq!((peer.target(), peer.header("proxy-authorization")), ("/", "-"));
        peer.echo().await;
    });
    let log = Log::new();
    let write = log.writer();
    let proxy =
        plain.background.listen("127.0.0.1:0", move |peer| proxies::connect(peer, write.clone()));
    let api = transport!(rig, .root_certificates(ca.pem())).build().unwrap();
    let hosts = [format!("localhost:{}", secure.port), format!("localhost:{}", plain.port)];
    for url in [format!("wss://{}", hosts[0]), format!("WS://{}", hosts[1])] {
        assert_echoes(&mut api.get(&url).websocket().await.unwrap()).await;
        let proxied = api.get(&url).proxy(format!("u:p@127.0.0.1:{proxy}"));
        assert_echoes(&mut proxied.websocket().await.unwrap()).await;
    }
    assert_eq!(log.read(), hosts);
}

async fn a_thousand_sockets_of_two_users_take_no_permit_and_share_nothing(rig: Rig) {
    // Wine is slow to wait for many sockets.
    let count = if cfg!(windows) { 100 } else { 1000 };
    let server = telling("authorization");
    let builder = transport!(rig, .max_connections_per_host(1)).base_url(server.url());
    #[cfg(feature = "cache")]
    let builder = builder.hop_layer(axios::cache::Cache::in_memory(1 << 20));
    let api = builder.duplicates(Duplicates::share()).build().unwrap();
    assert_eq!(api.get("/").bearer_auth("0").await.unwrap().text(), "ok");

    let open = |number: usize| {
        api.get("/").bearer_auth((number % 2).to_string()).websocket().into_future()
    };
    let mut sockets = join_all((0..count).map(open)).await;
    for (number, socket) in sockets.iter_mut().enumerate() {
        let told = read(socket.as_mut().unwrap()).await;
        assert_eq!(told, Message::text(format!("Bearer {}", number % 2)));
    }
    assert_eq!(api.get("/other").await.unwrap().text(), "ok");
    assert_eq!(api.in_flight(), count);
    drop(sockets);
    assert_eq!(api.in_flight(), 0);
}

async fn a_ws_base_url_keeps_its_credentials_to_itself(rig: Rig) {
    let own = telling("authorization");
    let other = telling("authorization");
    let ws = |server: &Server| server.url().replace("http", "ws");
    let api =
        transport!(rig).base_url(ws(&own)).bearer_auth("t").param("api_key", "k").build().unwrap();
    for (url, token, query) in [
        ("/".to_owned(), "Bearer t", Some("api_key=k")),
        (own.url(), "Bearer t", Some("api_key=k")),
        (ws(&own), "Bearer t", Some("api_key=k")),
        (ws(&other), "-", None),
    ] {
        let mut socket = api.get(url).websocket().await.unwrap();
        assert_eq!(read(&mut socket).await, Message::text(token));
        assert_eq!(socket.response().url().query(), query);
    }
    assert_fails(api.get(ws(&own)).await, "ERR_INVALID_URL", "only http and https");
    assert_fails(api.get("/").https_only(true).websocket().await, "ERR_INVALID_URL", "httpsOnly");
}

async fn a_socket_that_an_interceptor_rejects_is_closed(rig: Rig) {
    let log = Log::new();
    let write = log.writer();
    let server = Server::new(move |peer: Peer| {
        let write = write.clone();
        async move { write(peer.accept_raw(b"").await.frame().await) }
    });
    let api = server.client(rig);
    api.interceptors().response().add(|_| Err(axios::Error::custom("no")));
    let error = assert_fails(api.get("/").websocket().await, "ERR_CUSTOM", "no");
    until(|| log.read() == [None]).await;
    assert_eq!(error.status().unwrap(), 101);
}

async fn the_address_filter_holds(rig: Rig) {
    let server = Server::new(Peer::echo);
    let api = transport!(rig, .address_filter(|_| false)).build().unwrap();
    let error = api.get(server.url()).websocket().await.unwrap_err();
    assert!(error.is_connect() && error.message().contains("address_filter"), "{error:?}");
}

#[tokio::test]
async fn an_adapter_without_upgrade_support_rejects_the_call() {
    let adapter = axios::adapter::from_fn(async |_| panic!("it was sent"));
    let api = axios::builder().adapter(adapter).build().unwrap();
    assert_fails(api.get("ws://a.test").websocket().await, "ERR_NOT_SUPPORT", "an upgrade");
}

async fn each_attempt_has_a_new_key(rig: Rig) {
    let keys = Log::new();
    let note = keys.writer();
    let attempts = AtomicUsize::new(0);
    let challenge = r#"WWW-Authenticate: Digest realm="r", qop="auth", nonce="n""#;
    let server = Server::new(move |mut peer: Peer| {
        note(peer.header("sec-websocket-key").to_owned());
        let attempt = attempts.fetch_add(1, SeqCst);
        async move {
            match attempt {
                0 => peer.write(&format!("HTTP/1.1 503 Busy\r\n{EMPTY}")).await,
                1 => peer.write(&format!("HTTP/1.1 307 Go\r\nLocation: /b\r\n{EMPTY}")).await,
                2 => peer.write(&format!("HTTP/1.1 401 No\r\n{challenge}\r\n{EMPTY}")).await,
                _ => drop(peer.accept("").await),
            }
        }
    });
    let api = transport!(rig).retry(Retry::new(1).delay(ms(1))).build().unwrap();
    api.get(server.url()).digest_auth("ada", "secret").websocket().await.unwrap();
    assert_eq!(keys.read().into_iter().collect::<std::collections::BTreeSet<_>>().len(), 4);
}

async fn title_case_spells_the_handshake_as_the_standard_does(rig: Rig) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let background = crate::servers::api::Background::new();
    let port = background.listen("127.0.0.1:0", async |mut socket| {
        let mut head = b"HTTP/1.0 200 OK\n\n".to_vec();
        while !head.ends_with(b"\r\n\r\n") {
            let Ok(byte) = socket.read_u8().await else { return };
            head.push(byte);
        }
        socket.write_all(&head).await.unwrap();
    });
    let api = transport!(rig, .http1_title_case_headers()).build().unwrap();
    let error = api
        .get(format!("ws://127.0.0.1:{port}"))
        .websocket()
        .protocols(["chat"])
        .await
        .unwrap_err();
    let head = error.response().unwrap().text();
    for name in [
        "Upgrade",
        "Connection",
        "Sec-WebSocket-Key",
        "Sec-WebSocket-Version",
        "Sec-WebSocket-Protocol",
    ] {
        assert!(head.contains(&format!("\n{name}: ")), "{head}");
    }
}
