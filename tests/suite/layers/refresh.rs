use std::sync::{Arc, OnceLock};

use axios::layer::{Duplicates, Layer, Next, Retry, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::{BoxFuture, Client, Request, Response};
use futures::future::join_all;

use crate::rig::{Log, assert_fails, mocked_with, ms};

fn with(refresh: TokenRefresh, token: MockReply) -> (Client, MockAdapter) {
    refresh.set_token("old");
    let (api, mock) = mocked_with(|it| it.token_refresh(refresh));
    mock.on_any("*")
        .reply_with(|it| MockReply::new(401).delay(ms(it.param("late").map_or(10, |_| 500))));
    mock.on_get("*").header("authorization", "Bearer new").reply(200);
    mock.on_post("/token").reply(token.delay(ms(100)));
    (api, mock)
}

fn usual() -> TokenRefresh {
    TokenRefresh::new(|api| async move { api.post("/token").await?.json() })
}

fn granted() -> MockReply {
    MockReply::new(200).json("new")
}

fn count(mock: &MockAdapter, path: &str) -> usize {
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
async fn the_token_goes_only_to_its_origin() {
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
