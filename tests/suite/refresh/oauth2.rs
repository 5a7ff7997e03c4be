//! OAuth 2, against the kinds of response that real token endpoints send.

use axios::layer::{OAuth2, Retry, Token, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::{Client, json};
use futures::future::join;

use crate::refresh::after_401::count;
use crate::rig::*;

const ISSUER: &str = "https://id.test/token";

pub fn serving(
    auth: TokenRefresh,
    replies: impl IntoIterator<Item = MockReply>,
) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.token_refresh(auth));
    mock.on_get("*").reply(200);
    mock.on_post("/token").reply_sequence(replies);
    (api, mock)
}

pub fn app() -> OAuth2 {
    OAuth2::client_credentials(ISSUER, "my app", "s3:cr+t")
}

pub fn user() -> OAuth2 {
    OAuth2::refresh_token(ISSUER, "app", "first_secret")
}

pub fn grant(token: &str) -> MockReply {
    let next = format!("after-{token}");
    MockReply::new(200)
        .json(&json!({"access_token": token, "expires_in": 60, "refresh_token": next}))
}

#[tokio::test]
async fn the_request_has_the_grant_and_the_secret_where_it_was_asked_for() {
    let app_form = "grant_type=client_credentials";
    for (auth, authorization, form) in [
        (app(), "Basic bXkrYXBwOnMzJTNBY3IlMkJ0", app_form.to_owned()),
        (app().raw_basic(), "Basic bXkgYXBwOnMzOmNyK3Q=", app_form.to_owned()),
        (
            app().secret_in_body().scope("a").scope("b").param("audience", "x&y"),
            "-",
            format!(
                "{app_form}&scope=a+b&audience=x%26y&client_id=my+app&client_secret=s3%3Acr%2Bt"
            ),
        ),
        (
            app().raw_basic().param("grant_type", "password").param("a", "1").param("a", "2"),
            "Basic bXkgYXBwOnMzOmNyK3Q=",
            "grant_type=password&a=1&a=2".into(),
        ),
        (user(), "-", "grant_type=refresh_token&refresh_token=first_secret&client_id=app".into()),
    ] {
        assert!(!format!("{auth:?}").contains("s3:") && !format!("{auth:?}").contains("secret"));
        let (api, mock) = serving(auth.build(), [grant("one")]);
        api.get("/").await.unwrap();
        assert_eq!(sent_header(&mock, "authorization"), [authorization, "Bearer one"]);
        assert_eq!(mock.history()[0].text(), form);
    }
}

#[tokio::test]
async fn the_request_has_nothing_of_the_apis_even_on_its_origin() {
    for url in [ISSUER, "/token"] {
        let (api, mock) =
            serving(OAuth2::client_credentials(url, "a", "b").build(), [grant("one")]);
        let defaults = axios::Config::new().header("x-api", 1).param("v", 2).proxy("proxy.test:1");
        api.update_defaults(defaults.transform_request(|_, _| Ok("changed".into()))).unwrap();
        api.interceptors().request().add(|config| Ok(config.header("x-api", 2)));
        api.get("/").await.unwrap();
        let sent = &mock.history()[0];
        assert_eq!((sent.header("x-api"), sent.request().url().query()), (None, None));
        assert!(
            sent.text().starts_with("grant_type") && sent.request().config().get_proxy().is_some()
        );
    }
}

#[tokio::test]
async fn a_reply_is_read_however_it_is_written() {
    for (body, lasts_a_day) in [
        (r#"{"access_token": "t", "token_type": "bearer", "expires_in": "3599"}"#, false),
        (r#"{"access_token": "t", "token_type": "bot", "expires_in": 59.5, "error": null}"#, false),
        ("\u{feff}{\"access_token\": \"t\"}\n", true),
        (r#"{"access_token": "t", "expires_in": 99999999999999999999999999}"#, true),
        (r#"{"access_token": "t", "expires_in": 18446744073709549568}"#, true),
        (r#"{"access_token": "t", "expires_in": 0}"#, true),
        (r#"{"access_token": "t", "expires_in": -1}"#, true),
        (r#"{"access_token": "t", "expires_in": "soon"}"#, true),
        ("access_token=%74&scope=a+b&token_type=bearer&expires_in=60\n", false),
    ] {
        let (api, mock) = serving(app().build(), [MockReply::new(200).body(body)]);
        api.get("/").await.unwrap();
        mock.clock().advance(ms(86_400_000));
        api.get("/").await.unwrap();
        assert_eq!(sent_header(&mock, "authorization").last().unwrap(), "Bearer t");
        assert_eq!(count(&mock, "/token") == 1, lasts_a_day, "{body}");
    }
}

#[tokio::test]
async fn a_bad_reply_names_its_cause_and_no_secret() {
    for (status, body, words, needs_sign_in) in [
        (
            400,
            r#"{"error": "invalid_grant", "error_description": "first_secret"}"#,
            "400 with the error invalid_grant",
            true,
        ),
        (200, "error=bad_refresh_token&error_description=x", "bad_refresh_token", true),
        (200, r#"{"error": "first_secret"}"#, "200 with an error", false),
        (400, r#"{"error": {"message": "first_secret"}}"#, "400 with an error", false),
        (403, r#"{"error": "unauthorized_client"}"#, "unauthorized_client", false),
        (400, r#"{"error": "temporarily_unavailable"}"#, "temporarily_unavailable", false),
        (500, r#"{"error": "invalid_grant"}"#, "500", false),
        (429, "", "429", false),
        (403, "<html>blocked</html>", "403", false),
        (307, "", "307", false),
        (200, "<html>first_secret=1</html>", "neither a JSON object nor a form", false),
        (200, r#"{"accessToken": "first_secret"}"#, "has no access_token", false),
        (200, r#"{"access_token": "first_secret\n1"}"#, "no header can hold", false),
        (200, r#"{"access_token": "first_secret", "token_type": "DPoP"}"#, "token_type", false),
    ] {
        let reply = MockReply::new(status).header("location", "https://other.test").body(body);
        let (api, mock) = serving(user().build(), [reply]);
        let error = api.get("/").await.unwrap_err();
        let printed = format!("{error:#} {error:?} {}", json!(error));
        assert!(error.message().contains(words) && !printed.contains("first_secret"), "{printed}");
        assert_eq!((error.needs_sign_in(), mock.history().len()), (needs_sign_in, 1), "{body}");
    }
}

#[tokio::test]
async fn a_rotated_refresh_token_is_used_next_and_an_omitted_one_is_kept() {
    let saved = Log::new();
    let save = saved.writer();
    let auth =
        user().on_token(move |token| save(token.refresh_token().unwrap().to_owned())).build();
    let without = MockReply::new(200).json(&json!({"access_token": "two", "expires_in": 60}));
    let (api, mock) = serving(auth, [grant("one").delay(ms(100)), without, grant("three")]);
    assert_fails(api.get("/").timeout(ms(10)).await, "ECONNABORTED", "");
    for _ in 0..2 {
        mock.clock().sleep(ms(60_000)).await;
        api.get("/").await.unwrap();
    }
    assert_eq!(saved.read(), ["after-one", "after-one", "after-three"]);
    let uses = mock.history().into_iter().filter(|it| it.text().contains("=after-one"));
    assert_eq!(uses.count(), 2);
}

#[tokio::test]
async fn a_refresh_token_is_sent_again_only_if_it_is_certainly_unspent() {
    for (auth, first, tries) in [
        (user(), MockReply::network_error(), 1),
        (user(), 504.into(), 1),
        (user(), MockReply::new(200).body("{").cut(), 1),
        (user(), MockReply::refused(), 2),
        (user(), 503.into(), 2),
        (app(), MockReply::network_error(), 2),
    ] {
        let auth = auth.build();
        for is_outside in [false, true] {
            auth.clear_token();
            let (api, mock) = mocked_with(|api| {
                let retry = Retry::new(3).when(|attempt| attempt.outcome().is_err());
                if is_outside { api.layer(retry) } else { api.retry(retry) }
                    .token_refresh(auth.clone())
            });
            auth.sign_in(Token::new("old").with_refresh_token("once"));
            mock.on_get("/").reply_sequence([401, 200]);
            mock.on_post("/token").reply_sequence([first.clone(), grant("one")]);
            assert_eq!((api.get("/").await.is_ok(), count(&mock, "/token")), (tries == 2, tries));
        }
    }
}

#[tokio::test]
async fn a_rejected_refresh_token_is_not_tried_again_until_the_user_signs_in() {
    let auth = user().build();
    let refused = MockReply::new(400).json(&json!({"error": "invalid_grant"}));
    let (api, mock) = serving(auth.clone(), [refused, grant("one")]);
    for _ in 0..3 {
        assert!(api.get("/").await.unwrap_err().needs_sign_in());
    }
    auth.sign_in(Token::new("fresh").expires_in(ms(60_000)).with_refresh_token("second"));
    api.get("/").await.unwrap();
    mock.clock().advance(ms(60_000));
    api.get("/").await.unwrap();
    assert_eq!(sent_header(&mock, "authorization"), ["-", "Bearer fresh", "-", "Bearer one"]);
}

#[tokio::test]
async fn one_users_refresh_token_never_serves_or_is_saved_for_the_next() {
    let saved = Log::new();
    let save = saved.writer();
    let auth = user().on_token(move |_| save(())).build();
    let (api, mock) = serving(auth.clone(), [grant("ada").delay(ms(100))]);
    mock.on_get("/").reply(401);
    let switch = async {
        mock.clock().sleep(ms(50)).await;
        auth.clear_token();
        auth.set_token("bob");
    };
    join(api.get("/").send(), switch).await.0.unwrap_err();
    assert!(api.get("/").await.unwrap_err().needs_sign_in());
    assert_eq!((count(&mock, "/token"), saved.read().len()), (1, 0));
    assert_eq!(auth.token().unwrap(), "bob");
}

#[tokio::test]
async fn https_only_holds_for_the_token_request() {
    let auth = OAuth2::refresh_token("http://id.test/token", "app", "secret").build();
    let (api, mock) =
        mocked_with(|api| api.base_url("https://api.test").https_only(true).token_refresh(auth));
    assert_fails(api.get("/").await, "ERR_INVALID_URL", "httpsOnly");
    assert!(mock.history().is_empty());
}

#[tokio::test]
async fn the_token_request_has_the_proxys_credentials_and_no_other_header() {
    let (api, mock) = mocked_with(|api| {
        let api = api.header("proxy-authorization", "Bearer gate").header("x-tenant", "acme");
        api.token_refresh(app().build())
    });
    mock.on_any("*").reply(grant("a"));
    api.get("/").await.unwrap();
    assert_eq!(sent_header(&mock, "proxy-authorization"), ["Bearer gate"; 2]);
    assert_eq!(sent_header(&mock, "x-tenant"), ["-", "acme"]);
}
