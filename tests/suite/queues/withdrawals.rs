//! Requests that are withdrawn from a queue, on many threads and with custom layers and adapters.

use std::sync::{Arc, Mutex};

use axios::adapter::{Adapter, HyperAdapter, Reply};
use axios::layer::{HopLayer, NextHop};
use axios::mock::MockReply;
use axios::{BoxFuture, Client, ClientBuilder, Request};
use futures::future::join_all;

use crate::refresh::renewals::stream;
use crate::rig::*;

/// Starts a loopback server. The handler receives the request's head lines and body, and returns
/// the status, extra header lines and the response body.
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

/// Spawns each call as a task, and returns how many failed.
async fn spawned_batch(api: Client, calls: usize) -> usize {
    let outcomes = join_all((0..calls).map(|_| tokio::spawn(api.post("/x").send()))).await;
    outcomes.into_iter().filter(|outcome| outcome.as_ref().unwrap().is_err()).count()
}

/// The server rotates the cookie in each response, and accepts only the newest cookie.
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

/// A hop layer that reads the request body, like a signing layer that hashes it.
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

#[cfg(feature = "surf")]
#[tokio::test]
async fn calls_that_surfs_middleware_changes_are_dequeued_with_the_newest_token() {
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
    let (release, is_released) = std::sync::mpsc::channel();
    let is_released = Mutex::new(is_released);
    let url = serve(move |head, body| {
        let token = number(head, "Bearer ").unwrap();
        if head[0].contains("/hold") {
            is_released.lock().unwrap().recv().unwrap();
        } else if token == 1 {
            return (401, String::new(), String::new());
        }
        (200, String::new(), format!("{token} {body}"))
    });
    let transport = AsyncStdAdapter::builder().max_connections_per_host(1).build().unwrap();
    let refresh = axios::layer::TokenRefresh::new(async |_| Ok("2".to_owned()));
    refresh.set_token("1");
    let api = axios::builder().adapter(SurfAdapter::new(transport).with(Tag)).no_proxy();
    let api = api.base_url(url).token_refresh(refresh.clone()).build().unwrap();
    let uploads = (0..20).map(|_| api.post("/x").body(stream().with_length(4)));
    let calls = [api.get("/first"), api.get("/hold")].into_iter().chain(uploads);
    let mut calls = Box::pin(axios::all(calls.collect::<Vec<_>>()));
    drive_until(&mut calls, || refresh.token().as_deref() == Some("2")).await;
    release.send(()).unwrap();
    for response in &calls.await.unwrap()[2..] {
        assert_eq!(response.text(), "2 once");
    }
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
    // The request of a call that has ended is not outdated, because user code may still send it.
    drop(call);
    assert!(!request.is_outdated());
}

#[tokio::test]
async fn an_adapter_gets_its_permit_back_with_the_request_that_answers_a_challenge() {
    struct Challenged;
    impl HopLayer for Challenged {
        fn send<'a>(
            &'a self,
            request: &'a Request,
            next: NextHop<'a>,
        ) -> BoxFuture<'a, axios::Result<Reply>> {
            Box::pin(async move {
                next.run_while(request, || true).await.unwrap()?;
                next.run(request).await
            })
        }
    }
    let permits = Log::new();
    let note = permits.writer();
    let queue = axios::adapter::from_fn(move |request| {
        note(request.take_permit().map(|permit| *permit.downcast_ref::<u8>().unwrap()));
        request.keep_until_answered(|| Arc::new(7_u8));
        async { Ok(Reply::new(String::new().into())) }
    });
    axios::get("https://api.test").adapter(queue).hop_layer(Challenged).await.unwrap();
    assert_eq!(permits.read(), [None, Some(7)]);
}

#[tokio::test]
async fn a_ticket_has_its_calls_order_and_says_whether_it_runs_a_users_signal() {
    let tickets = Log::new();
    let note = tickets.writer();
    let queue = axios::adapter::from_fn(move |request| {
        let ticket = axios_core::__private::Ticket::of(&request);
        note((ticket.schedule().order, ticket.has_users_code()));
        async { Ok(Reply::new(String::new().into())) }
    });
    let api = ClientBuilder::new(queue).base_url("https://api.test").build().unwrap();
    api.get("/").tag("plain").await.unwrap();
    api.get("/").signal(std::future::pending::<()>()).await.unwrap();
    let [(first, false), (second, true)] = tickets.read()[..] else {
        panic!("{:?}", tickets.read())
    };
    assert!(first < second);
}
