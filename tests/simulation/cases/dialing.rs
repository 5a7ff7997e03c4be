//! Connections that are slow to open or fail to open.

use std::io::ErrorKind::ConnectionRefused;
use std::rc::Rc;

use axios::Stage;
use futures::future::join_all;
use futures::{FutureExt, StreamExt, poll};

use super::rig::{
    HTTPS_URL, MINUTE, assert_fails, client_on, ms, ok, scene, serve_connection, serve_http,
    serve_https, transport,
};
use crate::net::{self, DIAL_HOOK, DIALS};
use crate::plan::address;
use crate::world::{self, now, sleep, sleep_until};

#[test]
fn a_burst_shares_a_failed_handshake() {
    // In TLS 1.3, the server rejects a client certificate only after the client has finished its handshake.
    for (url, requires_certificate, words) in
        [("https://other.test", false, "another name"), (HTTPS_URL, true, "")]
    {
        scene(async move || {
            serve_https(requires_certificate, ok);
            let api = client_on(transport().resolve("other.test", [address(0).ip()]));
            for outcome in join_all((0..100).map(|_| api.get(url).send())).await {
                assert_fails(outcome, "ERR_NETWORK", words);
            }
            // One dial for the first call, and one shared by all calls made after that dial began.
            assert_eq!(DIALS.get(), 2, "{url}");
        });
    }
}

#[test]
fn a_passing_failure_fails_only_the_call_that_it_was_begun_for() {
    scene(async || {
        serve_http(ok);
        DIAL_HOOK.set(|attempt| {
            Box::pin(
                async move { if attempt == 0 { Err(ConnectionRefused.into()) } else { Ok(()) } },
            )
        });
        let api = client_on(transport().http2_prior_knowledge());
        let mut first = api.post("/").send();
        assert!(poll!(&mut first).is_pending());
        sleep(ms(1)).await;
        axios::all(vec![api.get("/"); 10]).await.unwrap();
        let error = assert_fails(first.await, "ECONNREFUSED", "10.0.0.1:443");
        assert_eq!(error.stage(), Stage::NotSent);
        assert_eq!(DIALS.get(), 2);
    });
}

#[test]
fn a_refused_spare_connection_attempt_does_not_abort_a_slow_one() {
    scene(async || {
        serve_http(ok);
        DIAL_HOOK.set(|attempt| match attempt {
            0 => sleep(ms(1200)).map(Ok).boxed(),
            _ => async { Err(ConnectionRefused.into()) }.boxed(),
        });
        client_on(transport()).get("/").await.unwrap();
        assert_eq!((DIALS.get(), now()), (3, ms(1240)));
    });
}

#[test]
fn calls_get_through_once_a_full_set_of_stalled_attempts_is_past() {
    scene(async || {
        serve_http(ok);
        DIAL_HOOK
            .set(|attempt| sleep(if attempt < 4 { 100 * MINUTE } else { ms(0) }).map(Ok).boxed());
        let api = client_on(transport().max_connections_per_host(4).connect_timeout(ms(0)));
        axios::all(vec![api.get("/"); 10]).await.unwrap();
        // After two seconds, a stalled connection attempt no longer blocks a new one.
        assert_eq!(now().as_secs(), 2);
    });
}

#[test]
fn a_spare_attempt_leaves_no_connection_to_occupy_the_server() {
    for is_http2 in [false, true] {
        scene(async move || {
            // This server accepts the next connection only after the current one has closed.
            let one_at_a_time =
                net::listen(address(0)).then(|tcp| serve_connection(tcp, Rc::new(ok)));
            world::spawn(one_at_a_time.map(drop).collect());
            // The first connection attempt is slow enough to trigger a second, and both connect together.
            DIAL_HOOK.set(|_| sleep_until(ms(700)).map(Ok).boxed());
            let api =
                client_on(if is_http2 { transport().http2_prior_knowledge() } else { transport() });
            for _ in 0..3 {
                api.get("/").timeout(ms(1000)).await.unwrap();
                sleep(ms(50)).await;
            }
            assert_eq!((DIALS.get(), net::client_sockets()), (2, 1));
        });
    }
}
