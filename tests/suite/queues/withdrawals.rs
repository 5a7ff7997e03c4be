//! Requests that are withdrawn from a queue, on many threads and beside users' layers and adapters.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use axios::adapter::{Adapter, HyperAdapter, Reply};
use axios::layer::{HopLayer, NextHop};
use axios::mock::MockReply;
use axios::{BoxFuture, Client, ClientBuilder, Request};
use futures::future::join_all;

use crate::refresh::renewals::stream;
use crate::rig::*;

/// A loopback server. The handler gets the head's lines and the body, and gives the status, more
/// header lines and the body.
fn serve(
    handler: impl Fn(&[String], &str) -> (u16, String, String) + Send + Sync + 'static,
) -> String {
    use std::io::{BufRead, BufReader, Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let handler = Arc::new(handler);
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let handler = handler.clone();
            std::thread::spawn(move || {
                let mut reader = BufReader::new(socket.try_clone().unwrap());
                loop {
                    let lines = reader.by_ref().lines().map_while(Result::ok);
                    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
                    let mut body = vec![0; number(&head, "content-length: ").unwrap_or(0) as usize];
                    if head.is_empty() || reader.read_exact(&mut body).is_err() {
                        return;
                    }
                    let (status, more, body) = handler(&head, &String::from_utf8_lossy(&body));
                    let reply = format!(
                        "HTTP/1.1 {status} X\r\n{more}Content-Length: {}\r\n\r\n{body}",
                        body.len()
                    );
                    let _ = socket.write_all(reply.as_bytes());
                }
            });
        }
    });
    url
}

fn number(lines: &[String], before: &str) -> Option<u64> {
    let rest = lines.iter().find_map(|line| Some(line.split_once(before)?.1))?;
    rest.split(|it: char| !it.is_ascii_digit()).next()?.parse().ok()
}

fn pool(connections: usize) -> HyperAdapter {
    HyperAdapter::builder().proxy_env([]).max_connections_per_host(connections).build().unwrap()
}

fn on_sockets(url: &str, connections: usize) -> ClientBuilder {
    axios::builder().adapter(pool(connections)).no_proxy().base_url(url)
}

/// Gives how many of the calls failed.
async fn spawned_batch(api: Client, calls: usize) -> usize {
    let outcomes = join_all((0..calls).map(|_| tokio::spawn(api.post("/x").send()))).await;
    outcomes.into_iter().filter(|outcome| outcome.as_ref().unwrap().is_err()).count()
}

/// Each response renews the cookie, and only the newest is taken.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_rotating_cookie_is_followed_behind_one_connection() {
    let newest = Mutex::new(0);
    let url = serve(move |head, _| {
        let mut sid = newest.lock().unwrap();
        if number(head, "sid=") != Some(*sid) {
            return (401, String::new(), String::new());
        }
        *sid += 1;
        (200, format!("Set-Cookie: sid={sid}\r\n"), String::new())
    });
    let api = on_sockets(&url, 1).cookies(true).build().unwrap();
    api.cookie_jar().set(&url, "sid=0").unwrap();
    assert_eq!(spawned_batch(api, 1000).await, 0);
}

/// As Apache does, each challenge has a nonce of its own. It is good until 100 more calls are served.
fn own_nonces(stale: &'static str) -> Client {
    let state = Mutex::new((0, Vec::<u64>::new()));
    let url = serve(move |head, _| {
        std::thread::sleep(ms(2));
        let (served, made) = &mut *state.lock().unwrap();
        let nonce = number(head, " nonce=\"");
        if nonce.is_some_and(|nonce| *served < made[nonce as usize] + 100) {
            *served += 1;
            return (200, String::new(), String::new());
        }
        made.push(*served);
        let stale = if nonce.is_some() { stale } else { "" };
        let challenge =
            format!("Digest realm=\"r\", qop=\"auth\", nonce=\"{}\"{stale}", made.len() - 1);
        (401, format!("WWW-Authenticate: {challenge}\r\n"), String::new())
    });
    on_sockets(&url, 4).digest_auth("ada", "pw").build().unwrap()
}

/// Each time that a busy machine holds the callers up, all four connections may go to the next in line.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn the_answer_to_a_challenge_does_not_queue_again_while_its_nonce_expires() {
    for stale in ["", ", stale=true"] {
        let failed = spawned_batch(own_nonces(stale), 1000).await;
        assert!(failed <= 2 * 4, "{failed}");
    }
}

struct Labelled(HyperAdapter);

impl Adapter for Labelled {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async move { self.0.send(request).await.map_err(axios::Error::network) })
    }
}

#[tokio::test]
async fn an_adapter_that_wraps_errors_does_not_fail_withdrawn_requests() {
    let url = serve(|_, _| (200, "Set-Cookie: seen=1\r\n".into(), String::new()));
    let api = axios::builder().adapter(Labelled(pool(1))).no_proxy().base_url(url).cookies(true);
    assert_eq!(spawned_batch(api.build().unwrap(), 10).await, 0);
}

/// Reads the body, as a signer that hashes it must.
struct HashBody;

impl HopLayer for HashBody {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async move {
            let bytes = request.body().open().concat().await?;
            let mut signed = request.clone();
            signed.headers_mut().insert("x-hash", bytes.len().into());
            signed.set_body(bytes)?;
            next.run(&signed).await
        })
    }
}

#[tokio::test]
async fn a_stream_that_a_hop_layer_has_read_survives_a_new_cookie_in_the_queue() {
    let (api, mock) =
        mocked_with(|api| api.cookies(true).rate_limit(1, ms(1000)).hop_layer(HashBody));
    mock.on_post("/x").reply(MockReply::new(200).header("set-cookie", "seen=1").delay(ms(10)));
    for outcome in join_all((0..2).map(|_| api.post("/x").body(stream()).send())).await {
        outcome.unwrap();
    }
}

/// Takes a token for 50 calls, and then only the next. Gives its URL and the count of its 401s.
#[cfg(any(feature = "surf", feature = "tower"))]
fn tokens_for_fifty() -> (String, Arc<AtomicU64>) {
    let (served, refusals) = (AtomicU64::new(0), Arc::new(AtomicU64::new(0)));
    let counted = refusals.clone();
    let url = serve(move |head, body| {
        let good = served.load(SeqCst) / 50;
        if head[0].contains("/token") {
            return (200, String::new(), good.to_string());
        }
        assert_eq!(body, "once");
        if number(head, "Bearer ") != Some(good) {
            counted.fetch_add(1, SeqCst);
            return (401, String::new(), String::new());
        }
        served.fetch_add(1, SeqCst);
        (200, String::new(), String::new())
    });
    (url, refusals)
}

/// A stream that is refused cannot go again, so those behind it must leave with the next token.
#[cfg(any(feature = "surf", feature = "tower"))]
async fn assert_queue_takes_newest_token(adapter: impl Adapter) {
    let (url, refusals) = tokens_for_fifty();
    let issuer = on_sockets(&url, 1).build().unwrap();
    let refresh = axios::layer::TokenRefresh::fetch(async move |_| {
        Ok(axios::layer::Token::new(issuer.post("/token").await?.text()))
    });
    let api = axios::builder().adapter(adapter).no_proxy().base_url(url).token_refresh(refresh);
    let api = api.build().unwrap();
    let uploads = (0..300).map(|_| api.post("/x").body(stream().with_length(4)).send());
    let failed = join_all(uploads).await.iter().filter(|outcome| outcome.is_err()).count();
    assert!((1..=50).contains(&failed), "{failed} failed, after {refusals:?} refusals");
}

#[cfg(feature = "surf")]
#[tokio::test]
async fn calls_that_surfs_middleware_changes_leave_the_queue_with_the_newest_token() {
    use axios::adapter::{AsyncStdAdapter, SurfAdapter, surf};
    struct Tag;

    #[surf::utils::async_trait]
    impl surf::middleware::Middleware for Tag {
        async fn handle(
            &self,
            mut request: surf::Request,
            client: surf::Client,
            next: surf::middleware::Next<'_>,
        ) -> surf::Result {
            request.insert_header("x-tag", "1");
            next.run(request, client).await
        }
    }
    let transport = AsyncStdAdapter::builder().max_connections_per_host(1).build().unwrap();
    assert_queue_takes_newest_token(SurfAdapter::new(transport).with(Tag)).await;
}

#[cfg(feature = "tower")]
#[tokio::test]
async fn calls_that_wait_for_a_service_leave_with_the_newest_token() {
    let inner = axios::builder().no_proxy().build().unwrap();
    let one_at_a_time = tower::limit::ConcurrencyLimit::new(inner, 1);
    assert_queue_takes_newest_token(axios::adapter::ServiceAdapter::new(one_at_a_time)).await;
}

#[test]
fn an_adapter_with_a_queue_learns_that_a_call_has_been_cancelled() {
    let given = crate::rig::Log::new();
    let note = given.writer();
    let queue = axios::adapter::from_fn(move |request| {
        note(request);
        std::future::pending()
    });
    let api = axios::builder().adapter(queue).build().unwrap();
    let mut call = api.post("http://a.test").send();
    assert!(futures::FutureExt::now_or_never(&mut call).is_none());
    let request = given.read()[0].clone();
    assert!(!request.is_outdated());
    api.cancel_all("stop");
    assert!(request.is_outdated());
    assert_eq!(request.withdraw(std::sync::Arc::new(())).message(), "stop");
    // A user may send the request of a call that has ended.
    drop(call);
    assert!(!request.is_outdated());
}
