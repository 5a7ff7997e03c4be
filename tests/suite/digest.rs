use axios::mock::{MockAdapter, MockReply};
use axios::{Body, CancelToken, Client};
use futures::FutureExt;

use crate::rig::*;

fn challenge(more: &str) -> MockReply {
    MockReply::new(401)
        .header("www-authenticate", format!("Digest realm=r, qop=auth, nonce={more}"))
}

fn serving(replies: impl IntoIterator<Item = MockReply>) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.digest_auth("ada", "hush"));
    mock.on_any("*").reply_sequence(replies);
    (api, mock)
}

/// Lists each request's Digest nonce and nonce count, or its whole `Authorization` if that is not Digest.
fn sent(mock: &MockAdapter) -> String {
    let answer = regex_lite::Regex::new(r#".* nonce="(\w+)".* nc=0*(\w+).*"#).unwrap();
    let each = sent_header(mock, "authorization")
        .into_iter()
        .map(|sent| answer.replace(&sent, "$1:$2").into_owned());
    each.collect::<Vec<_>>().join(" ")
}

#[tokio::test]
async fn the_nonce_is_remembered_until_the_server_names_another() {
    let next = MockReply::new(200).header("authentication-info", "nextnonce=\"c\"");
    let (api, mock) = serving([
        challenge("a"),
        200.into(),
        200.into(),
        challenge("b, stale=true"),
        next,
        200.into(),
    ]);
    for client in [&api, &api.create().build().unwrap(), &api, &api] {
        client.post("/x?q=1").body("order").await.unwrap();
    }
    assert_eq!(sent(&mock), "- a:1 a:2 a:3 b:1 c:1");
    assert!(mock.history()[1].header("authorization").unwrap().contains(r#"uri="/x?q=1""#));
    assert!(mock.history().iter().all(|request| request.text() == "order"));
}

#[tokio::test]
async fn a_rejected_login_returns_the_401_to_the_caller() {
    let basic = MockReply::new(401).header("www-authenticate", "Basic realm=r");
    for (reply, wanted) in
        [(challenge("a"), "- a:1"), (challenge("a, stale=true"), "- a:1 a:2"), (basic, "-")]
    {
        let (api, mock) = serving([reply]);
        let error = assert_fails(api.get("/x").await, "ERR_BAD_REQUEST", "401");
        assert_eq!(sent(&mock), wanted);
        assert!(!format!("{error:?} {api:?} {:?}", error.config()).contains("hush"));
    }
}

#[tokio::test]
async fn a_challenge_from_another_origin_gets_no_credentials() {
    let moved = MockReply::new(302).header("location", "https://other.test/");
    let (api, mock) = serving([moved, challenge("a")]);
    for call in [api.get("/x"), api.get("https://other.test")] {
        assert_fails(call.await, "ERR_BAD_REQUEST", "401");
    }
    assert_eq!(sent(&mock), "- - -");
}

#[tokio::test]
async fn nearer_credentials_override_digest_auth() {
    let (api, mock) = serving([challenge("a")]);
    let child = api.create().basic_auth("b", "").build().unwrap();
    for call in [
        api.get("/x").bearer_auth("t"),
        child.get("/x"),
        api.get("/x").remove_header("authorization"),
    ] {
        assert_fails(call.await, "ERR_BAD_REQUEST", "401");
    }
    assert_eq!(sent(&mock), "Bearer t Basic Yjo= -");
}

#[tokio::test]
async fn a_challenge_after_a_303_repeats_only_the_get() {
    let (api, mock) =
        serving([MockReply::new(303).header("location", "/done"), challenge("a"), 200.into()]);
    api.post("/order").await.unwrap();
    assert_eq!(
        mock.history().iter().map(|sent| sent.method().as_str()).collect::<Vec<_>>(),
        ["POST", "GET", "GET"]
    );
}

#[tokio::test]
async fn a_stream_is_not_sent_twice_but_the_next_one_is_signed() {
    let (api, mock) = serving([challenge("a"), 200.into()]);
    let upload = || api.post("/x").body(Body::reader(futures::io::Cursor::new("abc")));
    assert_fails(upload().await, "ERR_BAD_REQUEST", "401");
    upload().await.unwrap();
    assert_eq!(sent(&mock), "- a:1");
}

#[tokio::test]
async fn calls_that_fail_or_end_early_never_repeat_a_count() {
    let (api, mock) = serving([
        challenge("a"),
        MockReply::network_error(),
        MockReply::hang(),
        MockReply::hang(),
        MockReply::hang(),
        200.into(),
    ]);
    assert_fails(api.get("/x").await, "ERR_NETWORK", "");
    assert_fails(api.get("/x").timeout(ms(50)).await, "ECONNABORTED", "");
    assert!(api.get("/x").send().now_or_never().is_none());
    let source = CancelToken::source();
    let mut call = api.get("/x").cancel_token(&source.token()).send();
    assert!((&mut call).now_or_never().is_none());
    source.cancel("stop");
    assert_fails(call.await, "ERR_CANCELED", "stop");
    api.get("/x").await.unwrap();
    assert_eq!(sent(&mock), "- a:1 a:2 a:3 a:4 a:5");
}
