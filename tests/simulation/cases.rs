//! Scenes that the random plans do not play, each over every protocol and in several orders of tasks.

use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::adapter::{Adapter, Reply, from_fn};
use axios::layer::{Duplicates, HopLayer, Layer, Next, NextHop, Retry, Token, TokenRefresh};
use axios::{
    BoxFuture, ByteStream, CancelToken, Client, ErrorKind, Request, RequestBuilder, Response,
    Result,
};
use futures::future::{join_all, select};
use futures::{FutureExt, poll};

use crate::app::{App, body_for};
use crate::plan::Plan;
use crate::world::{self, now, sleep};
use crate::{callers, servers};

const SOON: Duration = Duration::from_millis(100);
const MINUTE: Duration = Duration::from_secs(60);

/// Plays a scene against a host whose one permit is taken for at least 200 ms, by another client.
fn behind_other_calls(scene: impl AsyncFn(Client, Rc<App>) + Copy + Send + 'static) {
    for seed in 0..12 {
        world::run(seed, async move || {
            let mut plan = Plan::calm(seed);
            plan.latency = Duration::from_millis(10);
            plan.faults.rotates_cookies = true;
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
fn layers_do_not_see_the_timeout_of_a_queued_call_any_more_than_that_of_another() {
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
        assert!(!*has_seen_end.lock().unwrap());
    });
}

#[test]
fn withdrawn_calls_that_nobody_polls_delay_the_next_call_only_once() {
    behind_other_calls(async |api, app| {
        let with_cookies = api.create().cookies(true).build().unwrap();
        let mut unpolled = join_all((0..30).map(|_| with_cookies.post("/unpolled").send()));
        assert!(poll!(&mut unpolled).is_pending());
        api.get("/next").await.unwrap();
        // The first one's response sets a cookie, which outdates the others.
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
fn a_follower_does_not_wait_for_a_leader_that_was_replaced_and_then_dropped() {
    world::run(0, async || {
        let api = axios::builder().adapter(slow_adapter(MINUTE)).duplicates(Duplicates::share());
        let api = api.build().unwrap();
        let [mut leader, mut successor, mut follower] =
            [(); 3].map(|()| api.get("http://a.test").send());
        assert!(poll!(&mut leader).is_pending() && poll!(&mut successor).is_pending());
        assert!(poll!(&mut follower).is_pending());
        select(&mut successor, sleep(SOON)).await;
        assert!(poll!(&mut leader).is_pending() && poll!(&mut follower).is_pending());
        select(&mut follower, sleep(SOON / 4)).await;
        drop(leader);
        follower.await.unwrap();
    });
}

/// Responds after `delay`, and ignores tickets.
fn slow_adapter(delay: Duration) -> impl Adapter {
    from_fn(move |_| sleep(delay).map(|()| Ok(Reply::new(ByteStream::empty()))))
}

/// Two steps, so it cannot end in one poll.
fn slow_refresh(fetches: &Arc<AtomicUsize>) -> TokenRefresh {
    let fetches = fetches.clone();
    TokenRefresh::fetch(move |_| async move {
        fetches.fetch_add(1, SeqCst);
        sleep(SOON).await;
        sleep(SOON).await;
        Ok(Token::new("0-0"))
    })
}

#[test]
fn a_refresh_does_not_time_out_while_nobody_polls_it() {
    world::run(0, async || {
        let api = axios::builder().adapter(slow_adapter(SOON)).base_url("http://a.test");
        let api = api.token_refresh(slow_refresh(&Arc::default())).build().unwrap();
        let mut unpolled = api.get("/").send();
        assert!(poll!(&mut unpolled).is_pending());
        sleep(2 * MINUTE).await;
        api.get("/").await.unwrap();
        unpolled.await.unwrap();
    });
}

#[test]
fn a_refresh_goes_on_when_its_callers_task_panics() {
    world::run(0, async || {
        let fetches = Arc::default();
        let api = axios::builder().adapter(slow_adapter(SOON)).base_url("http://a.test");
        let api = api.token_refresh(slow_refresh(&fetches)).build().unwrap();
        let panicking = async {
            let mut call = api.get("/").send();
            assert!(poll!(&mut call).is_pending());
            panic!("meant to");
        };
        AssertUnwindSafe(panicking).catch_unwind().await.unwrap_err();
        api.get("/").await.unwrap();
        assert_eq!(fetches.load(SeqCst), 1);
    });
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
fn a_401_that_a_hop_layer_answers_leaves_the_token_alone() {
    struct AnswerChallenge;

    impl HopLayer for AnswerChallenge {
        fn send<'a>(
            &'a self,
            request: &'a Request,
            next: NextHop<'a>,
        ) -> BoxFuture<'a, Result<Reply>> {
            Box::pin(async move {
                assert_eq!(next.run(request).await?.status(), 401);
                let mut answer = request.clone();
                answer.headers_mut().insert("authorization", "Bearer 0-1".parse()?);
                next.run(&answer).await
            })
        }
    }

    world::run(0, async || {
        let mut plan = Plan::calm(0);
        plan.faults.token_uses = Some(0);
        servers::start(&plan);
        let fetches = Arc::default();
        let api =
            axios::builder().adapter(callers::adapter(&plan)).no_proxy().base_url(plan.url(0));
        let api =
            api.token_refresh(slow_refresh(&fetches)).hop_layer(AnswerChallenge).build().unwrap();
        axios::all((0..10).map(|_| api.get("/")).collect::<Vec<_>>()).await.unwrap();
        assert_eq!(fetches.load(SeqCst), 1);
    });
}

#[test]
fn a_cookie_that_a_wrapping_adapter_removes_is_not_stored() {
    world::run(0, async || {
        let mut plan = Plan::calm(0);
        plan.faults.rotates_cookies = true;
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
