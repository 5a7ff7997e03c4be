use std::sync::{Arc, OnceLock};

use axios::layer::{Duplicates, Layer, Next, Retry, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::{BoxFuture, CancelToken, Client, Request, Response, json};
use futures::future::join_all;

use crate::rig::{Log, Rig, assert_fails, mocked_with, ms, until};

pub fn with(refresh: TokenRefresh, token: MockReply) -> (Client, MockAdapter) {
    refresh.set_token("old");
    let (api, mock) = mocked_with(|it| it.token_refresh(refresh));
    mock.on_any("*")
        .reply_with(|it| MockReply::new(401).delay(ms(it.param("late").map_or(10, |_| 500))));
    mock.on_get("*").header("authorization", "Bearer new").reply(200);
    mock.on_post("/token").reply(token.delay(ms(100)));
    (api, mock)
}

pub fn usual() -> TokenRefresh {
    TokenRefresh::new(|api| async move { api.post("/token").await?.json() })
}

pub fn granted() -> MockReply {
    MockReply::new(200).json("new")
}

pub fn count(mock: &MockAdapter, path: &str) -> usize {
    mock.history().iter().filter(|it| it.path() == path).count()
}

#[tokio::test]
async fn a_hundred_401s_cause_one_refresh_and_one_replay_each() {
    let (api, mock) = with(usual(), granted());
    axios::all(
        (0..100).map(|n| api.get("/").param("late", (n % 2 == 0).then_some(1))).collect::<Vec<_>>(),
    )
    .await
    .unwrap();
    assert_eq!((count(&mock, "/token"), count(&mock, "/")), (1, 200));
    assert_fails(api.put("/always").await, "ERR_BAD_REQUEST", "401");
    assert_eq!((count(&mock, "/token"), count(&mock, "/always")), (2, 2));
}

#[tokio::test]
async fn a_failed_refresh_fails_its_waiters_with_the_cause_even_through_a_captured_client() {
    let slot = Arc::new(OnceLock::<Client>::new());
    let captured = slot.clone();
    let refresh = TokenRefresh::new(move |_| {
        let call = captured.get().unwrap().post("/token");
        async { call.await?.json() }
    });
    let (api, mock) = with(refresh, (401, "expired").into());
    slot.set(api.clone()).unwrap();
    for result in join_all(["/", "/", "/?late"].map(|url| api.get(url).into_future())).await {
        assert_eq!(result.unwrap_err().response().unwrap().text(), "expired");
    }
    assert_eq!(count(&mock, "/token"), 1);
    mock.on_post("/token").reply(granted());
    api.get("/").await.unwrap();
}

#[tokio::test]
async fn a_refresh_outlives_every_call_that_waited_for_it() {
    let (api, mock) = with(usual(), granted());
    assert_fails(api.get("/").timeout(ms(50)).await, "ECONNABORTED", "");
    assert_eq!(api.in_flight(), 1);
    let calls = [api.get("/").signal(mock.clock().sleep(ms(30))), api.get("/")];
    let results = join_all(calls.map(IntoFuture::into_future)).await;
    assert!(results[0].is_err() && results[1].is_ok());
    assert_eq!((count(&mock, "/token"), api.in_flight()), (1, 0));
}

#[tokio::test]
async fn a_refresh_that_hangs_times_out() {
    let (api, _) = with(usual(), MockReply::hang());
    assert_fails(api.get("/").await, "ECONNABORTED", "token refresh timeout of 60000ms exceeded");
}

#[tokio::test]
async fn the_token_is_sent_only_to_its_origin() {
    let (api, mock) = with(usual(), granted());
    mock.on_get("/away").reply(MockReply::new(302).header("location", "https://other.test/"));
    for call in [
        api.get("https://other.test/"),
        api.get("/away"),
        api.get("/").remove_header("authorization"),
    ] {
        assert!(
            !call.await.unwrap_err().request().unwrap().headers().contains_key("authorization")
        );
    }
    assert_eq!(count(&mock, "/token"), 0);
    let baseless = axios::builder().adapter(mock).build().unwrap();
    assert_fails(baseless.get("/").token_refresh(usual()).await, "ERR_BAD_OPTION_VALUE", "origin");
    baseless.get("/").token_refresh(usual().origin("http://mock.test")).await.unwrap();
}

#[tokio::test]
async fn a_child_on_another_origin_gets_no_token() {
    let (api, mock) = with(usual(), granted());
    api.create().base_url("https://cdn.test").build().unwrap().get("/").await.unwrap_err();
    assert_eq!((mock.history().len(), mock.history()[0].header("authorization")), (1, None));
    api.create().base_url("https://api.test/v2").build().unwrap().get("/").await.unwrap();
}

#[tokio::test]
async fn a_refresh_may_call_a_client_that_has_a_refresh_of_its_own() {
    let (identity, _) = with(usual(), granted());
    let refresh = TokenRefresh::new(move |_| {
        let call = identity.get("/");
        async { call.await.map(|_| "new".to_owned()) }
    });
    with(refresh, granted()).0.get("/").await.unwrap();
}

#[tokio::test]
async fn a_client_whose_refresh_failed_is_freed() {
    let witness = Arc::new(());
    let held = witness.clone();
    let refresh = TokenRefresh::new(move |api| {
        let _held = &held;
        async move { api.post("/token").await?.json() }
    });
    with(refresh, 400.into()).0.get("/").await.unwrap_err();
    assert_eq!(Arc::strong_count(&witness), 1);
}

struct Statuses<F>(F);

impl<F: Fn(u16) + Send + Sync + 'static> Layer for Statuses<F> {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        Box::pin(async move {
            next.run(request).await.inspect(|response| (self.0)(response.status().as_u16()))
        })
    }
}

#[tokio::test]
async fn own_layers_wrap_duplicates_which_wrap_refresh_which_wraps_retry() {
    let ((api, mock), log) = (with(usual(), granted()), Log::new());
    let api = api.create().retry(Retry::new(1)).duplicates(Duplicates::share()).build().unwrap();
    mock.on_get("/")
        .reply_sequence([503, 401, 503, 200].map(|status| MockReply::new(status).delay(ms(10))));
    axios::all(vec![api.get("/").layer(Statuses(log.writer())); 10]).await.unwrap();
    let sent: Vec<_> = mock
        .history()
        .iter()
        .map(|it| it.header("authorization").unwrap_or("none").to_owned())
        .collect();
    assert_eq!(sent, ["Bearer old", "Bearer old", "none", "Bearer new", "Bearer new"]);
    assert_eq!((log.read(), api.in_flight()), (vec![200; 10], 0));
}

#[tokio::test]
async fn a_call_is_never_replayed_under_another_account() {
    for (signs_out, switch_at) in [(true, 5), (false, 5), (true, 50), (false, 50)] {
        let refresh = usual();
        let (api, mock) = with(refresh.clone(), granted());
        let switching = async {
            mock.clock().sleep(ms(switch_at)).await;
            if signs_out {
                refresh.clear_token();
            }
            refresh.set_token("bob");
        };
        let (outcome, ()) = tokio::join!(api.post("/pay").into_future(), switching);
        assert_fails(outcome, "ERR_BAD_REQUEST", "401");
        assert_eq!((count(&mock, "/pay"), refresh.token().unwrap().as_str()), (1, "bob"));
    }
}

#[tokio::test]
async fn a_call_from_before_the_first_sign_in_is_replayed_with_its_token() {
    let refresh = usual();
    let (api, mock) = mocked_with(|it| it.token_refresh(refresh.clone()));
    mock.on_get("/").reply_sequence([MockReply::new(401).delay(ms(10)), 200.into()]);
    let (outcome, ()) =
        tokio::join!(api.get("/").into_future(), async { refresh.set_token("first") });
    assert_eq!(outcome.unwrap().request().headers()["authorization"], "Bearer first");
}

#[tokio::test]
async fn the_function_may_set_or_clear_the_token_itself() {
    let slot = Arc::new(OnceLock::<TokenRefresh>::new());
    let captured = slot.clone();
    let refresh = slot.get_or_init(|| {
        TokenRefresh::new(move |api| {
            let refresh = captured.get().unwrap().clone();
            async move {
                let token: String =
                    api.post("/token").await.inspect_err(|_| refresh.clear_token())?.json()?;
                refresh.set_token(&token);
                api.get("/save").bearer_auth("").await?;
                Ok(token)
            }
        })
    });
    let (api, mock) = with(refresh.clone(), granted());
    mock.on_get("/save").reply(MockReply::new(200).delay(ms(1000)));
    axios::all((api.get("/"), api.get("/?late"))).await.unwrap();
    mock.on_post("/token").reply(400);
    assert_fails(api.put("/").await, "ERR_BAD_REQUEST", "400");
    assert_eq!(refresh.token(), None);
}

#[tokio::test]
async fn setting_the_same_token_starts_no_second_refresh() {
    let refresh = usual();
    let (api, mock) = with(refresh.clone(), granted());
    let later = async {
        mock.clock().sleep(ms(20)).await;
        refresh.set_token("old");
        api.get("/").await
    };
    axios::all((api.get("/"), later)).await.unwrap();
    assert_eq!(count(&mock, "/token"), 1);
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn a_refresh_that_nobody_waits_for_ends_on_the_tests_runtime_as_that_waits_in_real_time() {
    let refresh = TokenRefresh::new(|api| async move {
        let token = api.post("/token").await?.json();
        tokio::time::sleep(ms(1)).await;
        token
    });
    let (api, _mock) = with(refresh.clone(), granted());
    assert_fails(api.get("/").timeout(ms(50)).await, "ECONNABORTED", "");
    until(|| refresh.token().as_deref() == Some("new") && api.in_flight() == 0).await;
}

async fn a_refresh_that_nobody_waits_for_runs_to_its_end(rig: Rig) {
    let reply = |status, body: &str| {
        format!("HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n{body}", body.len())
    };
    let (api, _stage) = rig.scripted(json!([[reply(401, "")], [reply(200, "\"new\"")]]));
    let source = CancelToken::source();
    let leaving = source.clone();
    let refresh = TokenRefresh::new(move |api| {
        leaving.cancel("left");
        async move {
            smol::future::yield_now().await;
            api.post("/token").await?.json()
        }
    });
    let call = api.get("/").token_refresh(refresh.clone()).cancel_token(&source.token());
    assert_fails(call.await, "ERR_CANCELED", "left");
    until(|| refresh.token().as_deref() == Some("new")).await;
}

on_adapters!(all: a_refresh_that_nobody_waits_for_runs_to_its_end);
