//! Small reimplementations of retry and token refresh that use only the public API. Each test runs
//! on both the built-in layer and the reimplementation.

use std::sync::{Arc, Mutex};

use axios::layer::{Layer, Next, Retry, SingleFlight};
use axios::mock::{MockAdapter, MockReply};
use axios::{BoxFuture, Client, Request, Response, Result, Stage};
use futures::FutureExt;
use futures::future::join_all;

use crate::refresh::after_401::{count, granted, usual};
use crate::rig::*;

struct SmallRetry;

impl SmallRetry {
    async fn run(request: &Request, next: Next<'_>) -> Result<Response> {
        let replay = next.replay();
        let mut request = request.clone();
        let mut retries_left = 3;
        loop {
            let outcome = next.call().within(ms(1000), replay.run(&request)).await;
            let Some(again) = replay.again(&request) else { return outcome };
            let Err(error) = outcome.clone().and_then(Response::error_for_status) else {
                return outcome;
            };
            let is_safe = again.is_repeatable() || error.stage() == Stage::NotSent;
            if retries_left == 0 || !error.is_transient() || !is_safe {
                return outcome;
            }
            retries_left -= 1;
            request = again;
            next.adapter().sleep(ms(100)).await;
        }
    }
}

impl Layer for SmallRetry {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(Self::run(request, next))
    }
}

#[derive(Clone)]
struct SmallRefresh {
    token: Arc<Mutex<String>>,
    renewals: SingleFlight<String, Result<()>>,
}

struct OwnCall;

impl SmallRefresh {
    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let is_own_call = next.call().task_labels::<OwnCall>().next().is_some();
        let stays =
            |request: &Request| next.owner().origin().is_some_and(|it| request.stays_on(&it));
        if is_own_call || next.owner().is_overridden() || !stays(request) {
            return next.run(request).await;
        }
        let sent = self.token.lock().unwrap().clone();
        let replay = next.replay();
        let response = replay.run(&self.bearing(request.clone())?).await?;
        if response.status() != 401 || !stays(response.request()) {
            return Ok(response);
        }
        let token = self.token.clone();
        let refused = sent.clone();
        let renewal = next.owner().task(OwnCall, async move |api| {
            if *token.lock().unwrap() == refused {
                let new = api.post("/token").await?.json()?;
                *token.lock().unwrap() = new;
            }
            Ok(())
        });
        self.renewals.run_to_end(sent, next.call(), renewal).await?;
        match replay.again(request) {
            Some(again) => replay.run(&self.bearing(again)?).await,
            None => Ok(response),
        }
    }

    fn bearing(&self, mut request: Request) -> Result<Request> {
        let value = format!("Bearer {}", self.token.lock().unwrap()).parse()?;
        request.headers_mut().insert("authorization", value);
        Ok(request)
    }
}

impl Layer for SmallRefresh {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(self.run(request, next))
    }
}

fn retrying() -> [(Client, MockAdapter); 2] {
    let real = Retry::new(3).attempt_timeout(ms(1000));
    [mocked_with(|api| api.retry(real)), mocked_with(|api| api.layer(SmallRetry))]
}

fn refreshing(token: MockReply) -> [(Client, MockAdapter); 2] {
    let real = usual();
    real.set_token("old");
    let small = SmallRefresh {
        token: Arc::new("old".to_owned().into()),
        renewals: SingleFlight::default(),
    };
    let both = [mocked_with(|api| api.token_refresh(real)), mocked_with(|api| api.layer(small))];
    for (_, mock) in &both {
        mock.on_any("*").reply(MockReply::new(401).delay(ms(10)));
        mock.on_any("*").header("authorization", "Bearer new").reply(200);
        mock.on_post("/token").reply(token.clone().delay(ms(100)));
    }
    both
}

#[tokio::test]
async fn only_transient_failures_of_safe_requests_are_retried() {
    for (method, first, attempts) in [
        ("PUT", MockReply::new(503), 2),
        ("GET", 501.into(), 1),
        ("PATCH", 503.into(), 1),
        ("GET", MockReply::new(200).body("a").cut(), 2),
        ("POST", MockReply::network_error(), 1),
        ("POST", MockReply::refused(), 2),
        ("POST", MockReply::hang(), 1),
        ("GET", MockReply::hang(), 2),
    ] {
        for (api, mock) in retrying() {
            mock.on_any("/").reply_sequence([first.clone(), 200.into()]);
            let worked = api.get("/").method(method).await.is_ok();
            assert_eq!((mock.history().len(), worked), (attempts, attempts == 2), "{method}");
        }
    }
}

#[tokio::test]
async fn after_a_303_only_the_get_is_retried() {
    for (api, mock) in retrying() {
        mock.on_post("/orders").reply(MockReply::new(303).header("location", "/orders/1"));
        mock.on_get("/orders/1").reply_sequence([MockReply::hang(), 503.into(), 200.into()]);
        api.post("/orders").await.unwrap();
        assert_eq!((count(&mock, "/orders"), count(&mock, "/orders/1")), (1, 3));
    }
}

#[tokio::test]
async fn a_wait_for_the_rate_limit_is_outside_an_attempts_timeout() {
    for (api, mock) in retrying() {
        let api = api.create().rate_limit(1, ms(5000)).build().unwrap();
        mock.on_post("/").reply_sequence([MockReply::refused(), 200.into()]);
        axios::all((api.post("/"), api.post("/"))).await.unwrap();
        assert_eq!(mock.history().len(), 3);
    }
}

#[tokio::test]
async fn a_hundred_401s_cause_one_refresh_and_one_replay_each() {
    for (api, mock) in refreshing(granted()) {
        axios::all(vec![api.get("/"); 100]).await.unwrap();
        assert_eq!((count(&mock, "/token"), count(&mock, "/")), (1, 200));
    }
}

#[tokio::test]
async fn a_failed_refresh_fails_its_waiters_with_the_cause() {
    for (api, mock) in refreshing((400, "expired").into()) {
        for outcome in join_all([api.get("/").send(), api.get("/").send()]).await {
            assert_eq!(outcome.unwrap_err().response().unwrap().text(), "expired");
        }
        assert_eq!(count(&mock, "/token"), 1);
    }
}

#[tokio::test]
async fn a_refresh_outlives_the_call_that_began_it_and_needs_no_call_to_be_polled() {
    for (api, mock) in refreshing(granted()) {
        assert_fails(api.get("/").timeout(ms(50)).await, "ECONNABORTED", "");
        let mut idle = api.get("/").send();
        assert!((&mut idle).now_or_never().is_none());
        api.get("/").await.unwrap();
        assert_eq!(count(&mock, "/token"), 1);
    }
}

#[tokio::test]
async fn the_token_is_sent_only_to_its_origin() {
    for (api, mock) in refreshing(granted()) {
        mock.on_get("/away").reply(MockReply::new(302).header("location", "https://other.test/"));
        let bare = api.get("/").remove_header("authorization");
        for call in [api.get("https://other.test/"), api.get("/away"), bare] {
            let error = call.await.unwrap_err();
            assert!(!error.request().unwrap().headers().contains_key("authorization"));
        }
        assert_eq!(count(&mock, "/token"), 0);
    }
}
