//! When a token is fetched, and which responses count as rejecting it.

use std::time::{Duration, SystemTime};

use axios::adapter::{Adapter, Reply};
use axios::layer::{Token, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::{Body, BoxFuture, Client, Multipart, Part, Request};
use futures::future::{join, join_all};

use crate::refresh::after_401::{count, granted, usual, with};
use crate::rig::*;

fn logging_in(seconds: u64) -> TokenRefresh {
    let password = String::from("hush");
    TokenRefresh::fetch(move |api| async move {
        let response = api.post("/login").body(password).await?;
        Ok(Token::new(response.text()).expires_in(Duration::from_secs(seconds)))
    })
}

fn serving(
    auth: TokenRefresh,
    logins: impl IntoIterator<Item = MockReply>,
) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.token_refresh(auth));
    mock.on_any("*").reply(200);
    mock.on_post("/login").reply_sequence(logins);
    (api, mock)
}

fn token(text: &'static str) -> MockReply {
    MockReply::new(200).body(text)
}

async fn token_sent(api: &Client) -> String {
    api.get("/").await.unwrap().request().headers()["authorization"].to_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_lifetime_counts_from_the_request_and_ends_a_little_early() {
    for (lifetime, delay, renewed_at) in [(3600, 0, 3540), (100, 0, 90), (100, 30, 90)] {
        let logins = [token("one").delay(ms(delay * 1000)), token("two")];
        let (api, mock) = serving(logging_in(lifetime), logins);
        axios::all(vec![api.get("/"); 20]).await.unwrap();
        mock.clock().advance(Duration::from_secs(renewed_at - delay - 1));
        assert_eq!(token_sent(&api).await, "Bearer one");
        mock.clock().advance(ms(1000));
        assert_eq!((&*token_sent(&api).await, count(&mock, "/login")), ("Bearer two", 2));
    }
}

#[tokio::test]
async fn a_token_that_is_dead_on_arrival_is_not_fetched_for_each_call() {
    for lifetime in [0, 1, u64::MAX] {
        let (api, mock) = serving(logging_in(lifetime), [token("one").delay(ms(2000))]);
        axios::all(vec![api.get("/"); 20]).await.unwrap();
        api.get("/").await.unwrap();
        assert_eq!(count(&mock, "/login"), 1);
    }
}

/// An adapter whose monotonic clock is paused while wall time advances, as on a suspended machine.
struct Asleep(MockAdapter);

impl Adapter for Asleep {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        self.0.send(request)
    }
    fn now(&self) -> Duration {
        Duration::ZERO
    }
    fn wall_time(&self) -> SystemTime {
        self.0.wall_time()
    }
}

#[tokio::test]
async fn a_lifetime_passes_while_the_machine_sleeps() {
    let (api, mock) = serving(logging_in(60), [token("one"), token("two")]);
    api.update_defaults(axios::Config::new().adapter(Asleep(mock.clone()))).unwrap();
    assert_eq!(token_sent(&api).await, "Bearer one");
    mock.clock().advance(ms(60_000));
    assert_eq!(token_sent(&api).await, "Bearer two");
}

#[tokio::test]
async fn an_early_renewal_that_fails_spoils_no_call_until_the_token_expires() {
    let (api, mock) = serving(logging_in(3600), [token("one"), 503.into()]);
    api.get("/").await.unwrap();
    mock.clock().advance(Duration::from_secs(3541));
    for _ in 0..10 {
        assert_eq!(token_sent(&api).await, "Bearer one");
    }
    assert_eq!(count(&mock, "/login"), 2);
    mock.clock().advance(Duration::from_secs(60));
    let error = assert_fails(api.get("/").await, "ERR_BAD_RESPONSE", "503");
    assert!(error.is_transient() && !error.needs_sign_in());
    assert_eq!(count(&mock, "/"), 11);
}

#[tokio::test]
async fn a_rejected_login_fails_its_calls_and_asks_for_a_sign_in() {
    let (api, mock) = serving(logging_in(60), [MockReply::new(401).delay(ms(10))]);
    let outcomes = join_all([api.get("/").send(), api.get("/").send()]).await;
    assert!(outcomes.into_iter().all(|outcome| outcome.unwrap_err().needs_sign_in()));
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_token_in_another_header_stays_on_its_origin_and_yields_to_a_nearer_one() {
    let auth = logging_in(60).header("x-token").refused_when(|it| it.data()["code"] == 10401);
    let (api, mock) = serving(auth, [token("one"), token("two")]);
    mock.on_get("/").header("x-token", "one").reply_json(200, &axios::json!({"code": 10401}));
    mock.on_get("/away").reply(MockReply::new(302).header("location", "https://other.test/b"));
    let child = api.create().header("x-token", "child").build().unwrap();
    for (call, wanted) in [
        (api.get("/"), Some("two")),
        (api.get("/").basic_auth("gate", "way"), Some("two")),
        (api.get("/away"), None),
        (api.get("/").header("x-token", "own"), Some("own")),
        (api.get("/").remove_header("x-token"), None),
        (child.get("/"), Some("child")),
    ] {
        call.await.unwrap();
        assert_eq!(mock.history().pop().unwrap().header("x-token"), wanted);
    }
}

#[tokio::test]
async fn an_invalid_header_name_for_the_token_is_rejected() {
    let (api, _mock) = mocked();
    let unnamed = api.get("/").token_refresh(usual().header("x token"));
    assert_fails(unnamed.await, "ERR_BAD_OPTION_VALUE", "header");
}

#[tokio::test]
async fn a_stream_gets_a_token_first_and_is_sent_without_one_if_there_is_none() {
    let stream = || Body::reader(&b"once"[..]);
    let form = || Multipart::new().part("file", Part::new(stream())).into();
    for (body, reply, wanted) in [
        (stream(), granted(), vec!["-", "Bearer new"]),
        (form(), granted(), vec!["-", "Bearer new"]),
        (stream(), 503.into(), vec!["-", "-"]),
        ("text".into(), granted(), vec!["-"]),
    ] {
        let (api, mock) = mocked_with(|api| api.token_refresh(usual()));
        mock.on_put("/").reply(200);
        mock.on_post("/token").reply(reply);
        api.put("/").body(body).await.unwrap();
        assert_eq!(sent_header(&mock, "authorization"), wanted);
    }
}

#[tokio::test]
async fn a_call_that_begins_during_a_refresh_waits_for_it_and_continues_if_it_fails() {
    for (reply, wanted) in [(granted(), "Bearer new"), (400.into(), "Bearer old")] {
        let (api, mock) = with(usual(), reply);
        mock.on_post("/login").reply(200);
        let later = async {
            mock.clock().sleep(ms(50)).await;
            api.post("/login").await.unwrap()
        };
        let (_, login) = join(api.get("/").send(), later).await;
        assert_eq!(login.request().headers()["authorization"], wanted);
        assert_eq!(count(&mock, "/login"), 1);
    }
}

#[tokio::test]
async fn a_function_that_waits_for_the_users_own_login_is_not_stuck() {
    let signed_in = axios::CancelToken::source();
    let dialog = signed_in.token();
    let refresh = TokenRefresh::new(move |_| {
        let closed = dialog.cancelled();
        async { Ok(closed.await.message().to_owned()) }
    });
    let (api, mock) = with(refresh, granted());
    mock.on_post("/login").reply(200);
    let user = async {
        mock.clock().sleep(ms(50)).await;
        api.post("/login").await.unwrap();
        signed_in.cancel("new");
    };
    let ticking = mock.clock().sleep(ms(30_000));
    futures::join!(api.get("/").send(), user, ticking).0.unwrap();
}

#[tokio::test]
async fn a_401_whose_body_cannot_be_read_still_renews_the_token() {
    let refusal = || MockReply::new(401).body("expired");
    for broken in [refusal().cut(), refusal().header("content-encoding", "gzip")] {
        let (api, mock) = with(usual(), granted());
        mock.on_get("/").header("authorization", "Bearer old").reply(broken);
        api.get("/").await.unwrap();
    }
}

#[tokio::test]
async fn an_interceptor_that_sets_the_token_does_not_disable_the_refresh() {
    for (own, is_renewed) in [(None, true), (Some("another's"), false)] {
        let refresh = usual();
        let (api, mock) = with(refresh.clone(), granted());
        let clock = mock.clock().clone();
        api.interceptors().request().add_async(move |config| {
            let token = own.map(str::to_owned).or(refresh.token()).unwrap();
            let pause = clock.sleep(ms(config.get_custom("pause").unwrap_or(0)));
            async move {
                pause.await;
                Ok(config.bearer_auth(token))
            }
        });
        let outcome = axios::all((api.get("/"), api.get("/").custom("pause", 1000))).await;
        assert_eq!((outcome.is_ok(), count(&mock, "/token")), (is_renewed, is_renewed.into()));
    }
}

#[tokio::test]
async fn a_request_that_sets_the_token_itself_is_not_refreshed() {
    // A request that sets the token explicitly must use exactly that token, for example to revoke it.
    let (api, _) = with(usual(), granted());
    assert_fails(api.get("/").bearer_auth("old").await, "ERR_BAD_REQUEST", "401");
}
