//! Discovering HTTP/3 through `Alt-Svc`, and falling back to TCP.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axios::adapter::Http3Builder;
use axios::http::Version;
use axios::{Body, Client, Stage};
use futures::future::join_all;
use h3::error::Code;

use crate::rig::{assert_fails, ms, until};
use crate::servers::quic::{Options, Quic, Stream, Twin, plainly, respond};

/// A head start for QUIC that is long enough for it to beat TCP even on a busy machine.
const PATIENT: Duration = Duration::from_secs(60);

fn client(adapter: Http3Builder, twin: &Twin) -> Client {
    axios::builder().adapter(adapter.build().unwrap()).base_url(&twin.url).build().unwrap()
}

async fn way(api: &Client) -> String {
    api.get("/").await.unwrap().text().to_owned()
}

/// Returns a client that has received an `Alt-Svc` header advertising HTTP/3 on `port`.
async fn informed(quic: &Quic, port: u16, head_start: Duration) -> (Client, Twin) {
    let twin = quic.twin(port);
    let api = client(quic.adapter().head_start(head_start), &twin);
    assert_eq!(api.get("/").await.unwrap().version(), Version::HTTP_2);
    (api, twin)
}

#[tokio::test]
async fn an_offer_is_taken_until_it_is_cleared_and_a_malformed_one_changes_nothing() {
    let quic = Quic::new(Options::default(), async |request, mut stream: Stream| {
        let mut head = axios::http::Response::builder();
        if let Some(value) = request.headers().get("x-say") {
            head = head.header("alt-svc", value);
        }
        stream.send_response(head.body(()).unwrap()).await.ok()?;
        stream.finish().await.ok()
    });
    let (api, twin) = informed(&quic, quic.port, PATIENT).await;
    let version = async |say: &str| api.get("/").header("x-say", say).await.unwrap().version();
    *twin.alt_svc.lock().unwrap() = "h3=junk".to_owned();
    assert_eq!(version("h3=junk").await, Version::HTTP_3);
    assert_eq!(version("clear").await, Version::HTTP_3);
    assert_eq!(version("").await, Version::HTTP_2);
    *twin.alt_svc.lock().unwrap() = format!("h3=\"127.0.0.1:{}\"", quic.port);
    assert_eq!(version("").await, Version::HTTP_2);
    // The certificate is verified against the origin's host name, not the `Alt-Svc` host.
    assert_eq!(version("").await, Version::HTTP_3);
}

#[tokio::test]
async fn a_known_origin_is_tried_first_and_need_not_have_tcp() {
    let quic = Quic::new(Options::default(), plainly);
    let adapter = quic.adapter().known_origin(quic.url()).head_start(ms(0)).build().unwrap();
    let api = axios::builder().adapter(adapter).base_url(quic.url()).build().unwrap();
    assert_eq!(way(&api).await, "quic");
    assert_fails(
        quic.adapter().known_origin("http://a.test").build(),
        "ERR_BAD_OPTION_VALUE",
        "https",
    );
}

#[tokio::test]
async fn with_udp_swallowed_twenty_calls_succeed_and_make_one_attempt() {
    let quic = Quic::new(Options::default(), plainly);
    let relay = quic.relay(true);
    let (api, _twin) = informed(&quic, relay.port, ms(250)).await;
    let post =
        || api.post("/").body(Body::stream(futures::stream::iter([Ok::<_, axios::Error>("once")])));
    for response in join_all((0..10).map(|_| post().send())).await {
        assert_eq!(response.unwrap().text(), "tcp");
    }
    for _ in 0..10 {
        assert_eq!(way(&api).await, "tcp");
    }
    until(|| !relay.state.lock().unwrap().clients.is_empty()).await;
    assert_eq!(relay.state.lock().unwrap().clients.len(), 1);
}

#[tokio::test]
async fn a_broken_alternative_stays_so_although_every_reply_advertises_it() {
    let quic = Quic::new(Options { name: Some("other.test"), ..Options::default() }, plainly);
    let relay = quic.relay(false);
    let (api, twin) = informed(&quic, relay.port, PATIENT).await;
    for offer in ["clear".to_owned(), format!("h3=\":{}\"", relay.port)].iter().cycle().take(10) {
        assert_eq!(way(&api).await, "tcp");
        *twin.alt_svc.lock().unwrap() = offer.clone();
    }
    assert_eq!(relay.state.lock().unwrap().clients.len(), 1);
}

#[tokio::test]
async fn an_attempt_that_missed_its_head_start_serves_later_calls() {
    let quic = Quic::new(Options::default(), plainly);
    let relay = quic.relay(true);
    let (api, _twin) = informed(&quic, relay.port, ms(10)).await;
    assert_eq!(way(&api).await, "tcp");
    relay.state.lock().unwrap().is_swallowing = false;
    until(|| quic.connections() == 1).await;
    assert_eq!(way(&api).await, "quic");
}

#[tokio::test]
async fn a_request_that_may_have_been_processed_is_resent_over_tcp_only_if_it_is_safe_to_repeat() {
    let reset = |code: Code| Some(code);
    for (method, code, goes_again) in [
        ("POST", reset(Code::H3_INTERNAL_ERROR), false),
        ("PUT", reset(Code::H3_INTERNAL_ERROR), true),
        ("POST", reset(Code::H3_REQUEST_REJECTED), true),
        ("POST", reset(Code::H3_VERSION_FALLBACK), true),
        // `None` makes the server respond with 421 Misdirected Request.
        ("POST", None, true),
    ] {
        let seen = Arc::new(AtomicUsize::new(0));
        let counter = seen.clone();
        let quic = Quic::new(Options::default(), move |_, mut stream: Stream| {
            counter.fetch_add(1, SeqCst);
            async move {
                match code {
                    Some(code) => stream.stop_stream(code),
                    None => drop(respond(&mut stream, 421, "").await),
                }
            }
        });
        let (api, twin) = informed(&quic, quic.port, PATIENT).await;
        let outcome = api.get("/").method(method).body("order").await;
        if goes_again {
            assert_eq!(outcome.unwrap().text(), "tcp");
        } else {
            assert_eq!(assert_fails(outcome, "ERR_NETWORK", "reset").stage(), Stage::Sent);
            assert_eq!(twin.requests.load(SeqCst), 1);
            assert_eq!(api.post("/").await.unwrap().text(), "tcp");
        }
        assert_eq!(seen.load(SeqCst), 1);
    }
}

#[tokio::test]
async fn the_table_forgets_the_origin_that_has_gone_unused_longest() {
    let quic = Quic::new(Options::default(), plainly);
    let offer = format!("h3=\"127.0.0.1:{}\"", quic.port);
    let tcp = axios::adapter::from_fn(move |_| {
        let reply = axios::http::Response::builder().header("alt-svc", &offer);
        async { Ok(reply.body("tcp".to_owned().into())?) }
    });
    let settings = quic.transport().build().unwrap().settings().unwrap();
    let adapter = axios::adapter::Http3Adapter::around(tcp, settings).head_start(PATIENT);
    let api = axios::builder().adapter(adapter.build().unwrap()).build().unwrap();
    let way = async |port: u16| {
        api.get(format!("https://localhost:{port}")).await.unwrap().text().to_owned()
    };
    for port in 1..=1025 {
        assert_eq!(way(port).await, "tcp");
    }
    assert_eq!([way(2).await, way(1).await], ["quic", "tcp"]);
}
