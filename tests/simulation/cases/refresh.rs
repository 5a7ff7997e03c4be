//! Fetching a token.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop, Token, TokenRefresh};
use axios::mock::MockAdapter;
use axios::{BoxFuture, Request, Result};
use futures::{FutureExt, poll};

use super::rig::{MINUTE, SOON, scene, slow_adapter};
use crate::plan::Plan;
use crate::world::{self, sleep};
use crate::{callers, servers};

/// A token refresh that sleeps twice, so it cannot finish in a single poll.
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
fn a_refresh_continues_when_its_callers_task_panics() {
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
fn a_401_that_a_hop_layer_handles_does_not_affect_the_token() {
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
        plan.failures.token_uses = Some(0);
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
fn a_lifetime_that_is_handed_over_passes_before_the_first_call() {
    for (pause, token) in [(SOON, "Bearer given"), (10 * MINUTE, "Bearer fetched")] {
        scene(async move || {
            let auth = TokenRefresh::fetch(async |_| Ok(Token::new("fetched")));
            let mock = MockAdapter::new();
            mock.on_any("*").reply(200);
            let api = axios::builder().adapter(mock.clone()).base_url("https://api.test");
            let api = api.token_refresh(auth.clone()).build().unwrap();
            auth.sign_in(Token::new("given").expires_in(10 * MINUTE));
            sleep(pause).await;
            api.get("/").await.unwrap();
            assert_eq!(mock.history()[0].header("authorization"), Some(token));
        });
    }
}
