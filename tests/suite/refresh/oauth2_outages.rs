//! An OAuth 2 token endpoint that is failing, or that rejects the app.

use axios::layer::Token;
use axios::mock::{MockAdapter, MockReply};
use axios::{Value, json};
use futures::future::join_all;

use super::oauth2::{app, grant, serving, user};
use crate::rig::*;

fn failure(status: u16, body: Value) -> MockReply {
    MockReply::new(status).json(&body)
}

/// Returns the time of each token request, in seconds.
fn token_requests(mock: &MockAdapter) -> Vec<u64> {
    let history = mock.history();
    history.iter().filter(|it| it.path() == "/token").map(|it| it.at().as_secs()).collect()
}

#[tokio::test]
async fn a_refresh_token_is_discarded_only_for_an_error_about_it() {
    for (status, body, is_discarded) in [
        (400, json!({"error": "invalid_grant"}), true),
        (403, json!({"error": "invalid_grant"}), true),
        (200, json!({"error": "bad_refresh_token"}), true),
        (400, json!({"error": "interaction_required"}), true),
        (
            401,
            json!({"error": "invalid_request", "message": "The refresh token is invalid."}),
            true,
        ),
        (400, json!({"error": {"code": "refresh_token_expired"}}), true),
        (401, json!({"errors": [{"errorType": "invalid_grant"}]}), true),
        (400, json!({"msg": "Invalid Refresh Token: Already Used"}), true),
        (
            400,
            json!({"error": "internal_error", "message": "Unknown error for the refresh token"}),
            false,
        ),
        (
            400,
            json!({"error": "invalid_request", "message": "Invalid grant_type: refresh_token"}),
            false,
        ),
        (409, json!({"message": "A refresh token request is already in progress"}), false),
        (403, json!({"error": "invalid_token", "message": "The gateway's key has expired"}), false),
        (401, json!({"error": "invalid_client"}), false),
        (400, json!({"error": "invalid_scope"}), false),
        (400, json!({"error": "invalid_request"}), false),
        (
            400,
            json!({"error": "unauthorized_client", "error_description": "Invalid use of refresh_token"}),
            false,
        ),
        (200, json!({"error": "internal_error"}), false),
        (403, json!({"error": "Forbidden"}), false),
        (401, json!({}), false),
        (500, json!({"error": "invalid_grant"}), false),
    ] {
        let (api, _mock) = serving(user().build(), [failure(status, body.clone()), grant("one")]);
        assert_eq!(api.get("/").await.unwrap_err().needs_sign_in(), is_discarded, "{body}");
        assert_eq!(api.get("/").await.is_err(), is_discarded, "{body}");
    }
}

#[tokio::test]
async fn an_early_renewal_that_is_rejected_is_tried_again_once_the_token_must_have_expired() {
    let too_early = || failure(400, json!({"error": "invalid_grant"}));
    for (rejection, seconds) in [(too_early(), 63), (too_early().header("retry-after", 20), 74)] {
        let (api, mock) =
            serving(user().build(), [grant("one").delay(ms(2000)), rejection, grant("two")]);
        for _ in 0..80 {
            assert!(!api.get("/").await.is_err_and(|error| error.needs_sign_in()));
            mock.clock().advance(ms(1000));
        }
        assert_eq!(token_requests(&mock), [0, 54, seconds]);
    }
}

#[tokio::test]
async fn an_endpoint_that_hangs_gets_a_pause() {
    let (api, mock) = serving(app().build().timeout(ms(1000)), [MockReply::hang()]);
    for _ in 0..30 {
        assert!(api.get("/").await.unwrap_err().is_timeout());
    }
    assert_eq!(token_requests(&mock), [0, 1, 2]);
}

#[tokio::test]
async fn retry_after_is_honoured_for_a_thousand_calls() {
    let busy = failure(429, json!({"error": "slow_down"})).header("retry-after", 50);
    let (api, mock) = serving(app().build(), [busy, grant("one")]);
    for _ in 0..50 {
        for outcome in join_all((0..20).map(|_| api.get("/").send())).await {
            assert_eq!(outcome.unwrap_err().status().unwrap(), 429);
        }
        mock.clock().advance(ms(1000));
    }
    api.get("/").await.unwrap();
    assert_eq!(token_requests(&mock), [0, 50]);
}

#[tokio::test]
async fn repeated_failures_double_the_pause_up_to_a_minute() {
    let (api, mock) = serving(app().build(), [failure(401, json!({"error": "invalid_client"}))]);
    for _ in 0..200 {
        assert!(api.get("/").await.unwrap_err().needs_sign_in());
        mock.clock().advance(ms(1000));
    }
    assert_eq!(token_requests(&mock), [0, 1, 2, 3, 5, 9, 17, 33, 65, 125, 185]);
}

#[tokio::test]
async fn a_success_starts_the_count_again() {
    let replies = [500.into(), 500.into(), grant("one"), 500.into(), 500.into(), grant("two")];
    let (api, mock) = serving(app().build(), replies);
    for _ in 0..2 {
        for succeeds in [false, false, true] {
            assert_eq!(api.get("/").await.is_ok(), succeeds);
        }
        mock.clock().advance(ms(100_000));
    }
}

#[tokio::test]
async fn new_credentials_end_the_pause() {
    let auth = user().build();
    let (api, mock) =
        serving(auth.clone(), [MockReply::new(429).header("retry-after", 3600), grant("two")]);
    api.get("/").await.unwrap_err();
    auth.sign_in(Token::new("one").expires_in(ms(5000)).with_refresh_token("new"));
    for _ in 0..2 {
        api.get("/").await.unwrap();
        mock.clock().advance(ms(10_000));
    }
    assert_eq!(token_requests(&mock), [0, 10]);
}

#[tokio::test]
async fn the_token_request_has_the_clients_user_agent_and_its_own_headers() {
    let auth = app().header("x-gateway", "s3same");
    let (api, mock) =
        mocked_with(|api| api.user_agent("shop/1").header("x-api", 1).token_refresh(auth.build()));
    mock.on_get("/").reply(200);
    mock.on_post("/token").reply_sequence([500.into(), grant("one")]);
    let error = api.get("/").await.unwrap_err();
    assert!(!format!("{error:?} {:?} {:?}", error.config(), error.request()).contains("s3same"));
    api.get("/").await.unwrap();
    assert_eq!(sent_header(&mock, "user-agent"), ["shop/1"; 3]);
    assert_eq!(sent_header(&mock, "x-gateway"), ["s3same", "s3same", "-"]);
    assert_eq!(sent_header(&mock, "x-api"), ["-", "-", "1"]);
}

#[tokio::test]
async fn a_bad_header_for_the_token_request_is_the_calls_error() {
    let (api, _mock) = serving(app().header("x", "a\nb").build(), [grant("one")]);
    assert_fails(api.get("/").await, "ERR_BAD_OPTION_VALUE", "header");
}
