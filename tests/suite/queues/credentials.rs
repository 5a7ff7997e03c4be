//! A queued call's user is fixed when the call begins, but that user's credentials are read when it is sent.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use axios::adapter::Reply;
#[cfg(feature = "cookies")]
use axios::layer::Retry;
use axios::layer::{HopLayer, NextHop, Token, TokenRefresh, WireLog};
use axios::mock::{MockAdapter, MockReply, MockRequest};
use axios::{Body, BoxFuture, Client, Request};
use futures::FutureExt;
use futures::future::{join, join_all};

use crate::refresh::after_401::{count, usual};
use crate::rig::*;

async fn failures(api: &Client, calls: usize) -> usize {
    let batch = (0..calls).map(|number| api.post("/x").body(number.to_string()).send());
    join_all(batch).await.iter().filter(|outcome| outcome.is_err()).count()
}

fn number_after(prefix: &str, value: Option<&str>) -> Option<u64> {
    value?.strip_prefix(prefix)?.parse().ok()
}

/// Mocks a server whose tokens are their issue time in seconds, and last 5 s. Returns a counter of 401s.
fn issue_by_time(mock: &MockAdapter) -> Arc<AtomicU64> {
    let refusals = Arc::new(AtomicU64::new(0));
    let counted = refusals.clone();
    let made = |it: &MockRequest| MockReply::new(200).json(&it.at().as_secs().to_string());
    mock.on_post("/token").reply_with(move |it| made(it).delay(ms(10)));
    mock.on_post("/x").reply_with(move |it| {
        let made = number_after("Bearer ", it.header("authorization"));
        let is_good = made.is_some_and(|made| it.at().as_secs() < made + 5);
        counted.fetch_add((!is_good).into(), SeqCst);
        MockReply::new(if is_good { 200 } else { 401 }).delay(ms(10))
    });
    refusals
}

fn expiring(seconds: u64) -> TokenRefresh {
    TokenRefresh::fetch(async move |api| {
        let token: String = api.post("/token").await?.json()?;
        Ok(Token::new(token).expires_in(ms(seconds * 1000)))
    })
}

#[tokio::test]
async fn a_batch_behind_the_rate_limit_outlasts_its_tokens_and_keeps_to_the_limit() {
    for (refresh, max_refusals) in [(usual(), 60), (expiring(5), 0)] {
        let (api, mock) = mocked_with(|api| api.token_refresh(refresh).rate_limit(10, ms(1000)));
        let refusals = issue_by_time(&mock);
        assert_eq!(failures(&api, 200).await, 0);
        assert!(refusals.load(SeqCst) <= max_refusals, "{refusals:?}");
        let times: Vec<_> = mock.history().iter().map(|it| it.at()).collect();
        assert!(times.windows(11).all(|run| run[10] - run[0] >= ms(1000)));
    }
}

#[tokio::test]
async fn queued_streams_are_sent_with_a_fresh_token_and_do_not_time_out_waiting_for_it() {
    let (api, mock) = mocked_with(|api| api.token_refresh(expiring(5)).rate_limit(1, ms(1000)));
    issue_by_time(&mock);
    let upload = || api.post("/x").body(Body::reader(&b"once"[..])).timeout(ms(950));
    axios::all((0..20).map(|_| upload()).collect::<Vec<_>>()).await.unwrap();
    assert_eq!(count(&mock, "/x"), 20);
}

#[tokio::test]
async fn a_token_that_is_shorter_than_the_queue_still_lets_calls_through() {
    let (api, mock) = mocked_with(|api| api.token_refresh(expiring(1)).rate_limit(1, ms(2000)));
    issue_by_time(&mock);
    assert_eq!(failures(&api, 5).await, 0);
}

#[tokio::test]
async fn a_thousand_calls_at_once_outlast_tokens_that_others_use_up() {
    let (api, mock) = mocked_with(|api| api.token_refresh(usual()));
    let served = Arc::new(AtomicU64::new(0));
    let seen = served.clone();
    let good = move || (seen.load(SeqCst) / 300).to_string();
    let issued = good.clone();
    mock.on_post("/token").reply_with(move |_| MockReply::new(200).json(&issued()).delay(ms(10)));
    mock.on_post("/x").reply_with(move |it| {
        let is_good = it.header("authorization") == Some(&format!("Bearer {}", good()));
        served.fetch_add(is_good.into(), SeqCst);
        MockReply::new(if is_good { 200 } else { 401 }).delay(ms(10))
    });
    assert_eq!((failures(&api, 1000).await, count(&mock, "/token")), (0, 4));
}

#[tokio::test]
async fn calls_that_are_rejected_whatever_their_token_cause_one_refresh() {
    let (api, mock) =
        crate::refresh::after_401::with(usual(), crate::refresh::after_401::granted());
    assert_eq!(failures(&api, 100).await, 100);
    assert_eq!((count(&mock, "/token"), count(&mock, "/x")), (1, 200));
}

#[tokio::test]
async fn a_queued_call_is_sent_as_its_own_user_with_that_users_last_token() {
    let refresh = usual();
    refresh.set_token("0");
    let (api, mock) = mocked_with(|api| api.token_refresh(refresh.clone()).rate_limit(1, ms(1000)));
    issue_by_time(&mock);
    let switch = mock.clock().sleep(ms(7500)).map(|()| refresh.set_token("bob"));
    assert_eq!(join(failures(&api, 8), switch).await.0, 0);
    assert_eq!(sent_header(&mock, "authorization").last().unwrap(), "Bearer 6");
}

/// A hop layer that signs the request's current credentials, by copying them to `x-signed`.
struct Sign;

impl HopLayer for Sign {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut signed = request.clone();
        for (_, value) in request.credentials() {
            signed.headers_mut().append("x-signed", value.clone());
        }
        Box::pin(async move { next.run(&signed).await })
    }
}

#[tokio::test]
async fn hop_layers_sign_and_log_the_token_that_is_sent() {
    let log = Log::new();
    let write = log.writer();
    let wire =
        WireLog::new(move |head| write(head.contains('>') as i32 - head.contains('!') as i32));
    let (api, mock) = mocked_with(|api| {
        api.token_refresh(expiring(5)).rate_limit(1, ms(1000)).hop_layer(Sign).hop_layer(wire)
    });
    issue_by_time(&mock);
    assert_eq!(failures(&api, 12).await, 0);
    assert_eq!(sent_header(&mock, "x-signed"), sent_header(&mock, "authorization"));
    assert_eq!(log.read().iter().sum::<i32>(), mock.history().len() as i32);
}

#[cfg(feature = "cookies")]
mod cookies {
    use super::*;

    /// Mocks a server that rotates the cookie in each response, and accepts only the newest cookie.
    fn rotate(mock: &MockAdapter) {
        let newest = AtomicU64::new(0);
        mock.on_post("/x").reply_with(move |it| {
            if number_after("sid=", it.header("cookie")) != Some(newest.load(SeqCst)) {
                return MockReply::new(401);
            }
            let renewed = format!("sid={}", newest.fetch_add(1, SeqCst) + 1);
            MockReply::new(200).header("set-cookie", renewed).delay(ms(10))
        });
    }

    #[tokio::test]
    async fn a_batch_follows_a_rotating_cookie_and_loses_no_turn() {
        let (api, mock) =
            mocked_with(|api| api.cookies(true).rate_limit(1, ms(1000)).hop_layer(Sign));
        rotate(&mock);
        api.cookie_jar().set("https://api.test", "sid=0").unwrap();
        assert_eq!(failures(&api, 20).await, 0);
        assert_eq!(sent_header(&mock, "x-signed"), sent_header(&mock, "cookie"));
        assert_eq!(mock.clock().elapsed().as_secs(), 19);
    }

    struct Twice;

    impl HopLayer for Twice {
        fn send<'a>(
            &'a self,
            request: &'a Request,
            next: NextHop<'a>,
        ) -> BoxFuture<'a, axios::Result<Reply>> {
            Box::pin(async move {
                next.run(request).await?;
                next.run(request).await
            })
        }
    }

    #[tokio::test]
    async fn what_a_hop_layer_has_sent_is_not_sent_again_for_a_newer_cookie() {
        let (api, mock) =
            mocked_with(|api| api.cookies(true).rate_limit(1, ms(1000)).hop_layer(Twice));
        mock.on_post("/x").reply(MockReply::new(200).header("set-cookie", "sid=1"));
        api.post("/x").await.unwrap();
        assert_eq!(mock.history().len(), 2);
    }

    #[tokio::test]
    async fn clearing_the_jar_is_a_change_of_user_and_a_renewed_cookie_is_not() {
        for (clears, wanted, left) in [(true, "sid=ada", "bob"), (false, "sid=bob", "late")] {
            let (api, mock) =
                mocked_with(|api| api.cookies(true).retry(Retry::new(1).delay(ms(1000))));
            let jar = api.cookie_jar();
            jar.set("https://api.test", "sid=ada").unwrap();
            let late = MockReply::new(200).header("set-cookie", "sid=late");
            mock.on_put("/pay").reply_sequence([503.into(), late]);
            let switch = async {
                mock.clock().sleep(ms(500)).await;
                if clears {
                    jar.clear();
                }
                jar.set("https://api.test", "sid=bob").unwrap();
            };
            join(api.put("/pay").send(), switch).await.0.unwrap();
            assert_eq!(sent_header(&mock, "cookie"), ["sid=ada", wanted]);
            assert_eq!(jar.get("https://api.test", "sid").unwrap(), left);
        }
    }
}

#[cfg(feature = "digest")]
mod digest {
    use super::*;

    /// Returns the nonce and the nonce count from a request's Digest `Authorization` header.
    fn answer(request: &MockRequest) -> Option<(u64, u64)> {
        let field =
            |name| request.header("authorization")?.split(name).nth(1)?.split(['"', ',']).next();
        Some((field(" nonce=\"")?.parse().ok()?, u64::from_str_radix(field(" nc=")?, 16).ok()?))
    }

    fn challenge(nonce: u64) -> MockReply {
        MockReply::new(401).header("www-authenticate", format!("Digest qop=auth, nonce={nonce}"))
    }

    #[tokio::test]
    async fn a_batch_outlasts_forgotten_nonces_and_counts_upwards() {
        let (api, mock) = mocked_with(|api| api.digest_auth("ada", "pw").rate_limit(10, ms(1000)));
        mock.on_post("/x").reply_with(|it| {
            let nonce = it.at().as_secs() / 5;
            let is_good = answer(it).is_some_and(|(answered, _)| answered == nonce);
            if is_good { MockReply::new(200) } else { challenge(nonce) }.delay(ms(10))
        });
        assert_eq!(failures(&api, 200).await, 0);
        let answers: Vec<_> = mock.history().iter().filter_map(answer).collect();
        assert!(answers.windows(2).all(|two| two[0] < two[1]), "{answers:?}");
    }

    #[tokio::test]
    async fn a_batch_gets_through_a_server_that_takes_each_nonce_once() {
        let (api, mock) = mocked_with(|api| api.digest_auth("ada", "pw").rate_limit(10, ms(1000)));
        let unused = Mutex::new(std::collections::HashSet::new());
        let made = AtomicU64::new(0);
        mock.on_post("/x").reply_with(move |it| {
            let mut unused = unused.lock().unwrap();
            if answer(it).is_some_and(|(nonce, _)| unused.remove(&nonce)) {
                return MockReply::new(200).delay(ms(10));
            }
            let nonce = made.fetch_add(1, SeqCst);
            unused.insert(nonce);
            challenge(nonce).delay(ms(10))
        });
        assert_eq!(failures(&api, 50).await, 0);
    }

    #[tokio::test]
    async fn a_wrong_password_is_tried_once_by_each_call_although_the_nonces_change() {
        let (api, mock) = mocked_with(|api| api.digest_auth("ada", "wrong"));
        let made = AtomicU64::new(0);
        mock.on_post("/x").reply_with(move |_| challenge(made.fetch_add(1, SeqCst)).delay(ms(10)));
        assert_eq!(failures(&api, 20).await, 20);
        assert_eq!(mock.history().iter().filter_map(answer).count(), 20);
    }
}

/// Starts a TCP server on which a token is valid for 50 calls, and a cookie for 40.
fn strict_server() -> (String, Arc<Mutex<[u64; 2]>>) {
    use std::io::{BufRead, BufReader, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let counts = Arc::new(Mutex::new([0; 2]));
    let shared = counts.clone();
    let serve = move |mut socket: std::net::TcpStream| {
        let mut lines = BufReader::new(socket.try_clone().unwrap()).lines().map_while(Result::ok);
        loop {
            let head: Vec<_> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
            let Some(first) = head.first() else { return };
            let [served, refused] = &mut *shared.lock().unwrap();
            let has = |line: String| head.contains(&line);
            let cookie = head.iter().find_map(|line| number_after("cookie: sid=", Some(line)));
            let has_cookie = cfg!(not(feature = "cookies")) || cookie.unwrap_or(0) + 40 > *served;
            let (status, body) = if first.contains("/token") {
                (200, format!("\"{}\"", *served / 50))
            } else if has(format!("authorization: Bearer {}", *served / 50)) && has_cookie {
                *served += 1;
                (200, String::new())
            } else {
                *refused += 1;
                (401, String::new())
            };
            let length = body.len();
            let reply = format!(
                "HTTP/1.1 {status} X\r\nSet-Cookie: sid={served}\r\nContent-Length: {length}\r\n\r\n{body}"
            );
            let _ = socket.write_all(reply.as_bytes());
        }
    };
    std::thread::spawn(move || {
        for socket in listener.incoming().take(100).flatten() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(socket));
        }
    });
    (url, counts)
}

async fn a_batch_behind_a_connection_limit_is_sent_with_the_newest_token_and_cookie(rig: Rig) {
    let (url, counts) = strict_server();
    let refresh = usual();
    refresh.set_token("0");
    let api = transport!(rig, .max_connections_per_host(1)).base_url(url).token_refresh(refresh);
    let api = api.cookies(cfg!(feature = "cookies")).build().unwrap();
    let outcomes = join_all((0..200).map(|_| api.get("/x").send())).await;
    assert_eq!(outcomes.iter().filter(|outcome| outcome.is_err()).count(), 0);
    // Each of the three tokens that expire is rejected once.
    assert_eq!(*counts.lock().unwrap(), [200, 3]);
}

on_adapters!(a_batch_behind_a_connection_limit_is_sent_with_the_newest_token_and_cookie);
