//! Calls that wait in a queue.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::ready;
use std::time::Duration;

use axios::adapter::{Adapter, Reply, ServiceAdapter, from_fn};
use axios::layer::{Duplicates, HopLayer, Layer, Next, NextHop, Retry, Token, TokenRefresh};
use axios::{
    Body, BoxFuture, CancelToken, Client, ErrorKind, Request, RequestBuilder, Response, Result,
};
use axios_core::__private::Queue;
use futures::future::join_all;
use futures::{FutureExt, StreamExt, poll};

use super::rig::{MINUTE, SOON, client_on, ms, response, scene, serve_http, transport};
use crate::app::{App, body_for};
use crate::plan::Plan;
use crate::world::{self, Alarm, now, sleep};
use crate::{callers, servers};

/// Runs `scene` against a host whose only permit is held by another client for at least 200 ms.
fn behind_other_calls(scene: impl AsyncFn(Client, Rc<App>) + Copy + Send + 'static) {
    for seed in 0..12 {
        world::run(seed, async move || {
            let mut plan = Plan::calm(seed);
            plan.latency = Duration::from_millis(10);
            plan.failures.rotates_cookies = true;
            let app = servers::start(&plan);
            let builder = axios::builder().adapter(callers::adapter(&plan)).no_proxy();
            let builder = builder.base_url(plan.url(0)).bearer_auth("0-0");
            let other = builder.clone().build().unwrap();
            let mut ahead = join_all((0..10).map(|_| other.get("/ahead").send()));
            assert!(poll!(&mut ahead).is_pending());
            scene(builder.build().unwrap(), app).await;
        });
    }
}

fn count_sent(app: &App, path: &str) -> usize {
    app.requests().iter().filter(|request| request.path == path).count()
}

/// Queues a call, runs `stop`, and polls the call again only after a minute.
async fn assert_never_sent(
    call: RequestBuilder,
    stop: impl AsyncFnOnce(),
    app: &App,
    kind: ErrorKind,
) {
    let mut queued = call.send();
    assert!(poll!(&mut queued).is_pending());
    stop().await;
    sleep(MINUTE).await;
    assert_eq!(queued.await.unwrap_err().kind(), kind);
    assert_eq!((count_sent(app, "/ahead"), count_sent(app, "/stopped")), (10, 0));
}

#[test]
fn cancel_all_stops_a_queued_call_that_nobody_polls() {
    behind_other_calls(async |api, app| {
        assert_never_sent(
            api.post("/stopped"),
            async || api.cancel_all(""),
            &app,
            ErrorKind::Cancelled,
        )
        .await;
    });
}

#[test]
fn so_does_a_later_call_under_latest_wins() {
    behind_other_calls(async |api, app| {
        let save =
            |path| api.post(path).duplicates(Duplicates::latest_wins().key(|_| "draft".to_owned()));
        let supersede = async || drop(save("/later").await.unwrap());
        assert_never_sent(save("/stopped"), supersede, &app, ErrorKind::Cancelled).await;
    });
}

#[test]
fn so_does_the_timeout_of_its_attempt() {
    behind_other_calls(async |api, app| {
        let call = api.post("/stopped").retry(Retry::new(0).attempt_timeout(SOON));
        assert_never_sent(call, async || {}, &app, ErrorKind::Timeout).await;
    });
}

#[test]
fn layers_see_the_timeout_of_a_queued_call() {
    struct RecordEnd(Arc<Mutex<bool>>);

    impl Layer for RecordEnd {
        fn call<'a>(
            &'a self,
            request: &'a Request,
            next: Next<'a>,
        ) -> BoxFuture<'a, Result<Response>> {
            Box::pin(async move {
                let outcome = next.run(request).await;
                *self.0.lock().unwrap() = true;
                outcome
            })
        }
    }

    behind_other_calls(async |api, app| {
        let has_seen_end = Arc::new(Mutex::new(false));
        let call = api.post("/stopped").timeout(SOON).layer(RecordEnd(has_seen_end.clone()));
        assert_never_sent(call, async || {}, &app, ErrorKind::Timeout).await;
        assert!(*has_seen_end.lock().unwrap());
    });
}

#[test]
fn withdrawn_calls_that_nobody_polls_delay_the_next_call_only_once() {
    behind_other_calls(async |api, app| {
        let with_cookies = api.create().cookies(true).build().unwrap();
        let mut unpolled = join_all((0..30).map(|_| with_cookies.post("/unpolled").send()));
        assert!(poll!(&mut unpolled).is_pending());
        api.get("/next").await.unwrap();
        // The first call's response sets a cookie, which makes the other queued requests outdated.
        assert_eq!(count_sent(&app, "/unpolled"), 1);
        assert!(now() < Duration::from_millis(1500), "{:?}", now());
        assert!(unpolled.await.iter().all(Result::is_ok));
    });
}

#[test]
fn a_call_that_timed_out_while_it_connected_is_not_sent_when_it_is_polled_again() {
    for (seed, is_upgrade) in [(0, false), (1, false), (2, false), (0, true)] {
        world::run(seed, async move || {
            let plan = Plan { max_per_host: 256, ..Plan::calm(seed) };
            let app = servers::start(&plan);
            let builder = axios::builder().adapter(callers::adapter(&plan)).no_proxy();
            let api =
                builder.base_url(plan.url(0)).bearer_auth("0-0").timeout(SOON).build().unwrap();
            let request = api.get("/late");
            let mut call = pin!(async {
                if is_upgrade {
                    request.upgrade("echo").await.map(drop)
                } else {
                    request.await.map(drop)
                }
            });
            assert!(poll!(&mut call).is_pending());
            sleep(SOON * 2).await;
            assert_eq!(call.await.unwrap_err().kind(), ErrorKind::Timeout);
            sleep(MINUTE).await;
            assert_eq!(count_sent(&app, "/late"), 0);
        });
    }
}

#[test]
fn a_hop_layers_bound_on_the_head_does_not_cut_a_queued_calls_body() {
    struct BoundHead;

    impl HopLayer for BoundHead {
        fn send<'a>(
            &'a self,
            request: &'a Request,
            next: NextHop<'a>,
        ) -> BoxFuture<'a, Result<Reply>> {
            Box::pin(async move {
                let source = CancelToken::source();
                let outcome =
                    next.call().unless_cancelled(&source.token(), next.run(request)).await;
                source.cancel("only the head was meant");
                outcome
            })
        }
    }

    behind_other_calls(async |api, _| {
        let response = api.get("/body").hop_layer(BoundHead).await.unwrap();
        assert_eq!(response.text(), body_for(0, 0, "/body"));
    });
}

#[test]
fn a_cookie_that_a_wrapping_adapter_removes_is_not_stored() {
    world::run(0, async || {
        let mut plan = Plan::calm(0);
        plan.failures.rotates_cookies = true;
        let app = servers::start(&plan);
        let transport = callers::adapter(&plan);
        let wrapper = from_fn(move |request| {
            let transport = transport.clone();
            async move {
                let mut reply = transport.send(&request).await?;
                reply.headers_mut().remove("set-cookie").unwrap();
                Ok(reply)
            }
        });
        let api = axios::builder()
            .adapter(wrapper)
            .no_proxy()
            .cookies(true)
            .bearer_auth("0-0")
            .build()
            .unwrap();
        for _ in 0..2 {
            api.get(plan.url(0)).await.unwrap();
        }
        assert_eq!(app.requests()[1].cookie, None);
    });
}

/// The number that follows `prefix` in a request's `Authorization`.
fn number_after<B>(prefix: &str, request: &axios::http::Request<B>) -> Option<usize> {
    let (_, rest) = request.headers().get("authorization")?.to_str().ok()?.split_once(prefix)?;
    rest.split('"').next()?.parse().ok()
}

/// Delays one in three polls of `call` by `delay`, to simulate a busy machine.
fn sometimes_late<F: Future + Unpin>(
    mut call: F,
    delay: Duration,
) -> impl Future<Output = F::Output> {
    let mut alarm = Alarm::default();
    let mut due = None;
    poll_fn(move |cx| {
        let time = *due.get_or_insert_with(|| now() + delay * world::one_in(3).into());
        ready!(alarm.poll(time, cx));
        due = None;
        call.poll_unpin(cx)
    })
}

/// Starts a Digest server that, like Apache, issues a new nonce with each challenge. A nonce is
/// valid until 100 more calls have been served.
fn serve_digest(stale: &'static str) {
    let served = Cell::new(0);
    let issued_at = RefCell::new(Vec::new());
    serve_http(move |request| {
        let mut issued_at = issued_at.borrow_mut();
        let nonce = number_after(" nonce=\"", &request);
        if nonce.is_some_and(|nonce| served.get() < issued_at[nonce] + 100) {
            served.set(served.get() + 1);
            return std::future::ready(response(200, ""));
        }
        let stale = if nonce.is_some() { stale } else { "" };
        let challenge =
            format!("Digest realm=\"r\", qop=\"auth\", nonce=\"{}\"{stale}", issued_at.len());
        issued_at.push(served.get());
        let mut rejection = response(401, "");
        rejection.headers_mut().insert("www-authenticate", challenge.parse().unwrap());
        std::future::ready(rejection)
    });
}

#[test]
fn a_queue_outlasts_its_digest_nonces_however_late_its_callers_are_polled() {
    for stale in ["", ", stale=true"] {
        for delay in [0, 2000] {
            scene(async move || {
                serve_digest(stale);
                let api = client_on(transport().max_connections_per_host(4));
                let api = api.create().digest_auth("ada", "pw").build().unwrap();
                let spawn =
                    |_| world::spawn_with_handle(sometimes_late(api.post("/").send(), ms(delay)));
                let outcomes = join_all((0..400).map(spawn)).await;
                let failures = outcomes.iter().filter(|outcome| outcome.is_err()).count();
                assert_eq!(failures, 0, "{stale:?}, {delay} ms late");
            });
        }
    }
}

/// Sends 300 streamed uploads through `adapter` to a server that accepts each token 50 times. A
/// rejected stream cannot be replayed, so the uploads queued behind it must use the next token.
/// Returns how many failed.
async fn upload_with_expiring_tokens(adapter: impl Adapter, first_pause: Duration) -> usize {
    let served = Cell::new(0);
    serve_http(move |request| {
        let valid = served.get() / 50;
        std::future::ready(if request.uri() == "/token" {
            response(200, valid.to_string())
        } else if number_after("Bearer ", &request) == Some(valid) {
            served.set(served.get() + 1);
            let mut accepted = response(200, "");
            accepted.headers_mut().insert("set-cookie", "seen=1".parse().unwrap());
            accepted
        } else {
            response(401, "")
        })
    });
    let issuer = client_on(transport());
    let builder = issuer.create().adapter(adapter);
    let refresh =
        TokenRefresh::fetch(async move |_| Ok(Token::new(issuer.post("/token").await?.text())));
    refresh.set_token("0");
    let api = builder.token_refresh(refresh).build().unwrap();
    let upload = |_| api.post("/").body(Body::reader(&b"once"[..]).with_length(4)).send();
    let mut uploads = world::unordered((0..300).map(upload)).collect::<Vec<_>>();
    assert!(poll!(&mut uploads).is_pending());
    sleep(first_pause).await;
    uploads.await.iter().filter(|outcome| outcome.is_err()).count()
}

#[test]
fn calls_that_wait_for_a_service_are_sent_with_the_newest_token() {
    scene(async || {
        let one_at_a_time = tower::limit::ConcurrencyLimit::new(client_on(transport()), 1);
        let failures = upload_with_expiring_tokens(ServiceAdapter::new(one_at_a_time), ms(0)).await;
        assert_eq!(failures, 5);
    });
}

#[test]
fn under_a_wrapping_adapter_a_caller_that_was_late_once_keeps_its_queue_current() {
    scene(async || {
        let inner = transport().max_connections_per_host(1).build().unwrap();
        let wrapper = from_fn(move |request| {
            let inner = inner.clone();
            async move { inner.send(&request).await }
        });
        assert_eq!(upload_with_expiring_tokens(wrapper, 3 * SOON).await, 5);
    });
}

#[test]
fn a_queue_that_stands_still_lets_one_waiter_past_its_limit_at_a_time() {
    scene(async || {
        let queue = Queue::new(1);
        let holder = queue.join(0).await;
        let wait =
            |order| queue.join(order).unless_stalled().map(|permit| (now().as_secs(), permit));
        let waiters = world::spawn_with_handle(join_all([1, 2].map(wait)));
        for _ in 0..10 {
            sleep(ms(490)).await;
            holder.note_progress();
        }
        let admitted: Vec<_> = waiters.await.iter().map(|(second, _)| *second).collect();
        assert_eq!(admitted, [6, 7]);
    });
}
