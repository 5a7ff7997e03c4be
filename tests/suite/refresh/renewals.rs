//! Token renewals that fail, hang or are delayed, and the calls that must not be affected.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use axios::layer::{OAuth2, Retry, Token, TokenRefresh};
use axios::mock::{MockAdapter, MockReply, MockRequest};
use axios::{Body, Response, json};
use futures::future::{join, join_all};

use crate::refresh::after_401::usual;
use crate::rig::*;

const ISSUER: &str = "https://id.test/token";

fn app() -> TokenRefresh {
    OAuth2::client_credentials(ISSUER, "app", "s3cret").build()
}

fn user() -> TokenRefresh {
    OAuth2::refresh_token(ISSUER, "app", "first").build()
}

fn sent(mock: &MockAdapter) -> Vec<String> {
    let line = |it: &MockRequest| {
        format!("{:?} {} {}", it.at(), it.path(), it.header("authorization").unwrap_or("-"))
    };
    mock.history().iter().map(line).collect()
}

pub fn stream() -> Body {
    Body::reader(&b"once"[..])
}

/// Mocks a server whose tokens are their issue time in seconds. The token endpoint fails during
/// second `blip` only.
fn issue_by_time(mock: &MockAdapter, lifetime: u64, blip: Option<u64>) {
    mock.on_any("*").reply_with(move |it| {
        let made = it
            .header("authorization")
            .and_then(|it| it.strip_prefix("Bearer ")?.parse::<u64>().ok());
        let is_good = made.is_some_and(|made| it.at().as_secs() < made + lifetime);
        MockReply::new(if is_good { 200 } else { 401 }).delay(ms(10))
    });
    mock.on_post("/token").reply_with(move |it| {
        let now = it.at().as_secs();
        let grant = json!({"access_token": now.to_string(), "expires_in": lifetime});
        if blip == Some(now) { MockReply::new(503) } else { MockReply::new(200).json(&grant) }
            .delay(ms(10))
    });
}

fn fetching(lifetime: u64) -> TokenRefresh {
    TokenRefresh::fetch(async move |api| {
        let response = api.post("/token").await?;
        Ok(Token::new(response.data()["access_token"].as_str().unwrap())
            .expires_in(ms(lifetime * 1000)))
    })
}

#[track_caller]
fn assert_none_failed(outcomes: impl IntoIterator<Item = axios::Result<Response>>) {
    let errors: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    assert!(errors.is_empty(), "{} failed, the first with {:?}", errors.len(), errors[0]);
}

#[tokio::test]
async fn one_503_of_an_early_renewal_does_not_fail_the_batch_later() {
    let (api, mock) = mocked_with(|api| api.token_refresh(user()).rate_limit(1, ms(1000)));
    issue_by_time(&mock, 100, Some(91));
    api.get("/x").await.unwrap();
    mock.clock().advance(ms(91_000));
    assert_none_failed(join_all((0..50).map(|_| api.get("/x").send())).await);
}

#[tokio::test]
async fn a_call_that_stopped_waiting_for_a_renewal_is_not_sent_with_the_expired_token() {
    let (api, mock) = mocked_with(|api| api.token_refresh(app()).rate_limit(1, ms(1000)));
    issue_by_time(&mock, 100, Some(91));
    api.get("/x").await.unwrap();
    mock.clock().advance(ms(91_000));
    assert_none_failed(join_all((0..50).map(|_| api.put("/x").body(stream()).send())).await);
}

#[tokio::test]
async fn a_token_that_expired_unused_in_the_queue_is_not_sent() {
    let (api, mock) = mocked_with(|api| api.token_refresh(app()).rate_limit(1, ms(900_000)));
    issue_by_time(&mock, 300, None);
    api.get("/x").await.unwrap();
    mock.clock().advance(ms(400_000));
    let outcome = api.get("/x").await;
    assert!(outcome.is_ok(), "{outcome:?} {:#?}", sent(&mock));
}

#[tokio::test]
async fn a_hanging_early_renewal_spoils_no_call_while_the_token_is_good() {
    let (api, mock) = mocked_with(|api| api.token_refresh(app()));
    issue_by_time(&mock, 3600, None);
    api.get("/x").await.unwrap();
    mock.on_post("/token").reply(MockReply::hang());
    mock.clock().advance(ms(3_541_000));
    api.get("/x").timeout(ms(10_000)).await.unwrap();
}

#[tokio::test]
async fn a_call_does_not_time_out_while_its_token_request_waits_for_the_rate_limit() {
    let (api, mock) =
        mocked_with(|api| api.token_refresh(fetching(5)).rate_limit(1, ms(1000)).timeout(ms(200)));
    issue_by_time(&mock, 5, None);
    let mut outcomes = Vec::new();
    for _ in 0..20 {
        outcomes.push(api.get("/x").await);
        // After this sleep, the rate limit's next free slot is 0.4 s away.
        mock.clock().sleep(ms(600)).await;
    }
    assert_none_failed(outcomes);
}

#[tokio::test]
async fn one_calls_attempt_timeout_does_not_cut_off_a_rotation() {
    let (api, mock) = mocked_with(|api| api.token_refresh(user()));
    mock.on_get("*").reply(200);
    let grant = json!({"access_token": "t", "refresh_token": "second"});
    let spent = MockReply::new(400).json(&json!({"error": "invalid_grant"}));
    mock.on_post("/token").reply_sequence([MockReply::new(200).json(&grant).delay(ms(500)), spent]);
    let hasty = api.get("/a").retry(Retry::new(2).attempt_timeout(ms(200)));
    let (_, patient) = join(hasty.send(), api.get("/b").send()).await;
    let later = api.get("/c").await;
    assert!(patient.is_ok() && later.is_ok(), "{patient:?} {later:?}");
}

#[tokio::test]
async fn a_call_begun_on_a_saved_refresh_token_is_not_sent_as_the_next_user() {
    let auth = OAuth2::refresh_token(ISSUER, "app", "adas").build();
    let (api, mock) = mocked_with(|api| api.token_refresh(auth.clone()));
    mock.on_post("/pay").reply(200);
    mock.on_post("/token")
        .reply(MockReply::new(200).json(&json!({"access_token": "ada"})).delay(ms(100)));
    let switch = async {
        mock.clock().sleep(ms(50)).await;
        auth.sign_in(Token::new("bob").with_refresh_token("bobs"));
    };
    let _ = join(api.post("/pay").body("ada's order").send(), switch).await;
    assert!(!sent(&mock).iter().any(|it| it.contains("bob")), "{:#?}", sent(&mock));
}

#[tokio::test]
async fn a_set_token_during_the_first_refresh_does_not_have_the_refresh_token_spent_twice() {
    let auth = user();
    let (api, mock) = mocked_with(|api| api.token_refresh(auth.clone()));
    mock.on_get("*").reply(200);
    let grant = json!({"access_token": "t", "refresh_token": "second"});
    mock.on_post("/token").reply(MockReply::new(200).json(&grant).delay(ms(100)));
    let switch = async {
        mock.clock().sleep(ms(50)).await;
        auth.sign_in(Token::new("saved").expires_in(ms(60_000)));
    };
    let _ = join(api.get("/a").send(), switch).await;
    let _ = api.get("/a").await;
    mock.clock().advance(ms(61_000));
    let _ = api.get("/a").await;
    assert_eq!(
        mock.history().iter().filter(|it| it.text().contains("refresh_token=first")).count(),
        1
    );
}

#[tokio::test]
async fn a_lifetime_counts_from_when_the_token_request_was_sent() {
    let (api, mock) = mocked_with(|api| api.token_refresh(fetching(60)).rate_limit(10, ms(1000)));
    issue_by_time(&mock, 60, None);
    mock.on_get("/busy").reply(MockReply::new(429).header("retry-after", 120));
    api.get("/busy").await.unwrap_err();
    mock.clock().advance(ms(60_000));
    // The token request has to wait for the rest of the `Retry-After` pause.
    api.get("/x").await.unwrap();
    mock.clock().advance(ms(100_000));
    let outcome = api.put("/x").body(stream()).await;
    assert!(outcome.is_ok(), "{outcome:?} {:#?}", sent(&mock));
}

#[tokio::test]
async fn a_batch_outlasts_tokens_when_401s_arrive_faster_than_successes() {
    let (api, mock) = mocked_with(|api| api.token_refresh(usual()));
    let served = Arc::new(AtomicU64::new(0));
    let seen = served.clone();
    let good = move || (seen.load(SeqCst) / 300).to_string();
    let issued = good.clone();
    mock.on_post("/token").reply_with(move |_| MockReply::new(200).json(&issued()).delay(ms(10)));
    mock.on_post("/x").reply_with(move |it| {
        let is_good = it.header("authorization") == Some(&format!("Bearer {}", good()));
        served.fetch_add(is_good.into(), SeqCst);
        if is_good { MockReply::new(200).delay(ms(11)) } else { MockReply::new(401).delay(ms(10)) }
    });
    assert_none_failed(join_all((0..1000).map(|_| api.post("/x").send())).await);
}

#[tokio::test]
async fn a_post_whose_200_is_cut_is_not_replayed_by_refused_when() {
    let auth = app().refused_when(|it| it.data()["code"] != 0);
    let (api, mock) = mocked_with(|api| api.token_refresh(auth));
    issue_by_time(&mock, 60, None);
    mock.on_post("/pay").reply(MockReply::new(200).json(&json!({"code": 0})).cut());
    let _ = api.post("/pay").await;
    assert_eq!(mock.history().iter().filter(|it| it.path() == "/pay").count(), 1);
}

#[tokio::test]
async fn a_gateways_400_page_does_not_throw_the_refresh_token_away() {
    let (api, mock) = mocked_with(|api| api.token_refresh(user()));
    mock.on_get("*").reply(200);
    let page = MockReply::new(400).body("<html>400 Bad Request</html>");
    mock.on_post("/token")
        .reply_sequence([page, MockReply::new(200).json(&json!({"access_token": "t"}))]);
    api.get("/x").await.unwrap_err();
    api.get("/x").await.unwrap();
}

#[tokio::test]
async fn an_empty_secret_does_not_hide_the_cause() {
    let auth = OAuth2::refresh_token(ISSUER, "app", "first").client_secret("").build();
    let (api, mock) = mocked_with(|api| api.token_refresh(auth));
    mock.on_post("/token").reply(MockReply::new(400).json(&json!({"error": "invalid_grant"})));
    let error = api.get("/x").await.unwrap_err();
    assert!(error.message().contains("invalid_grant"), "{error}");
}

#[tokio::test]
async fn a_login_with_a_timeout_is_sent_while_the_function_waits_for_it() {
    let signed_in = axios::CancelToken::source();
    let dialog = signed_in.token();
    let refresh = TokenRefresh::new(move |_| {
        let closed = dialog.cancelled();
        async { Ok(closed.await.message().to_owned()) }
    });
    refresh.set_token("old");
    let (api, mock) = mocked_with(|api| api.token_refresh(refresh));
    mock.on_get("/x").reply_sequence([401, 200]);
    mock.on_post("/login").reply(200);
    let user = async {
        mock.clock().sleep(ms(50)).await;
        let login = api.post("/login").timeout(ms(3000)).await;
        signed_in.cancel("new");
        login
    };
    futures::join!(api.get("/x").send(), user, mock.clock().sleep(ms(30_000))).1.unwrap();
}

#[tokio::test]
async fn a_late_401_joins_the_running_refresh_after_an_earlier_one_failed() {
    let refresh = usual();
    refresh.set_token("old");
    let (api, mock) = mocked_with(|api| api.token_refresh(refresh));
    mock.on_get("*").reply_with(|it| {
        MockReply::new(401).delay(ms(if it.path() == "/slow" { 500 } else { 10 }))
    });
    mock.on_get("*").header("authorization", "Bearer new").reply(200);
    mock.on_post("/token")
        .reply_sequence([503.into(), MockReply::new(200).json("new").delay(ms(1000))]);
    let others = async {
        api.get("/a").await.unwrap_err();
        api.get("/b").await.unwrap();
    };
    join(api.get("/slow").send(), others).await.0.unwrap();
}

#[tokio::test]
async fn a_new_token_that_runs_out_while_a_retry_waits_is_renewed() {
    let (api, mock) = mocked_with(|api| api.token_refresh(usual()).retry(Retry::new(1)));
    mock.on_post("/token").reply_sequence(["one", "two"].map(|it| MockReply::new(200).json(it)));
    mock.on_get("/x").reply_sequence([401, 503, 401, 200]);
    api.get("/x").await.unwrap();
}
