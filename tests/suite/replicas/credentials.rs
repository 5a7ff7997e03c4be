//! Credentials are sent to every replica, and to no other host.

use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop, OAuth2, Replicas, TokenRefresh};
use axios::mock::MockReply;
use axios::{BoxFuture, ClientBuilder, Request, Result, json};

use super::{A, B, C, hosts, on, redirect};
use crate::rig::{ms, sent_header};

fn refresh() -> TokenRefresh {
    let refresh = TokenRefresh::new(async |api| Ok(api.post("/token").await?.text().to_owned()));
    refresh.set_token("t");
    refresh
}

const WAYS_TO_SIGN_IN: [fn(ClientBuilder) -> ClientBuilder; 2] =
    [|it| it.bearer_auth("t"), |it| it.token_refresh(refresh())];

#[tokio::test]
async fn a_token_is_sent_to_the_present_members_only() {
    for sign_in in WAYS_TO_SIGN_IN {
        let replicas = Replicas::in_order([A, B]);
        let (api, mock) = on(&replicas, sign_in);
        let gets_token = async |url: &str| {
            mock.on_get("/away").reply(redirect(307, url));
            let direct = api.get(url).await.unwrap();
            let redirected = api.get("/away").await.unwrap();
            [direct, redirected].map(|it| it.request().headers().contains_key("authorization"))
        };
        for (url, before, after) in [
            ("/x", true, true),
            ("https://a.test/x", true, false),
            ("https://b.test/x", true, true),
            ("https://c.test/x", false, true),
            ("http://b.test/x", false, false),
            ("https://b.test:8443/x", false, false),
        ] {
            replicas.replace([A, B]).unwrap();
            assert_eq!(gets_token(url).await, [before; 2], "{url}");
            replicas.replace([C, B]).unwrap();
            assert_eq!(gets_token(url).await, [after; 2], "{url}");
        }
    }
}

#[tokio::test]
async fn a_token_does_not_come_back_from_outside_the_set() {
    for sign_in in WAYS_TO_SIGN_IN {
        let (api, mock) = on(&Replicas::in_order([A, B]), sign_in);
        mock.on_get("https://a.test/v1/x").reply(redirect(302, "https://c.test/x"));
        mock.on_get("https://c.test/x").reply(redirect(302, "https://b.test/api/x"));
        api.get("/x").await.unwrap();
        assert_eq!(sent_header(&mock, "authorization"), ["Bearer t", "-", "-"]);
    }
}

#[tokio::test]
async fn a_secret_param_is_sent_to_the_members_only() {
    let (api, _mock) = on(&Replicas::in_order([A, B]), |it| it.param("api_key", "k"));
    for (url, query) in [("/x", Some("api_key=k")), (B, Some("api_key=k")), (C, None)] {
        assert_eq!(api.get(url).await.unwrap().url().query(), query);
    }
}

#[tokio::test]
async fn a_401_from_any_replica_renews_the_token_at_a_replica_that_is_up() {
    let oauth = OAuth2::client_credentials("/token", "app", "secret").build();
    oauth.set_token("t");
    let granted = json!({"access_token": "new", "token_type": "bearer"});
    for (refresh, body) in [(refresh(), "new".to_owned()), (oauth, granted.to_string())] {
        let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.token_refresh(refresh));
        mock.on_any("https://a.test/v1/{any}").reply(MockReply::refused());
        mock.on_get("https://b.test/api/x").reply_sequence([401, 200]);
        mock.on_post("https://b.test/api/token").reply((200, body));
        let response = api.get("/x").await.unwrap();
        assert_eq!(response.request().headers()["authorization"], "Bearer new");
    }
}

#[tokio::test]
async fn two_users_share_the_replicas_health_and_not_their_tokens() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it);
    mock.on_get("https://a.test/v1/x").reply(MockReply::refused());
    for user in ["ada", "bob"].repeat(3) {
        let response = api.create().bearer_auth(user).build().unwrap().get("/x").await.unwrap();
        assert_eq!(response.request().headers()["authorization"], format!("Bearer {user}"));
    }
    assert_eq!(hosts(&mock), "ab".repeat(5) + "b");
}

#[tokio::test]
async fn a_429_from_one_replica_pauses_them_all() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.rate_limit(100, ms(1)));
    mock.on_get("https://b.test/x").reply(MockReply::new(429).header("retry-after", 7));
    api.get("https://b.test/x").await.unwrap_err();
    api.get("https://other.test").await.unwrap();
    assert_eq!(mock.clock().elapsed(), ms(0));
    api.get("/y").await.unwrap();
    assert_eq!(mock.clock().elapsed().as_secs(), 7);
}

struct SignHost;

impl HopLayer for SignHost {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let mut signed = request.clone();
        signed.headers_mut().insert("signed", request.url().to_string().try_into().unwrap());
        Box::pin(async move { next.run(&signed).await })
    }
}

#[tokio::test]
async fn a_hop_layer_signs_the_real_url() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.hop_layer(SignHost));
    mock.on_get("https://a.test/v1/x").reply(MockReply::refused());
    api.get("/x").await.unwrap();
    assert_eq!(sent_header(&mock, "signed"), ["https://a.test/v1/x", "https://b.test/api/x"]);
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_cookie_stays_with_the_host_or_the_domain_that_set_it() {
    let replicas = Replicas::in_order(["https://a.shop.test", "https://b.shop.test"]);
    let (api, mock) = on(&replicas, |it| it.cookies(true));
    for cookie in ["own=1", "shared=2; Domain=shop.test"] {
        mock.on_post("/login").reply(MockReply::new(200).header("set-cookie", cookie));
        api.post("/login").await.unwrap();
    }
    mock.on_get("https://a.shop.test/x").reply(MockReply::refused());
    api.get("/x").await.unwrap();
    assert_eq!(sent_header(&mock, "cookie")[2..], ["own=1; shared=2", "shared=2"]);
}

#[tokio::test]
async fn a_child_with_a_base_url_of_its_own_has_left_the_set() {
    for sign_in in WAYS_TO_SIGN_IN {
        let replicas = Replicas::in_order([A, B]);
        let (api, mock) = on(&replicas, |it| it);
        let child = sign_in(api.create().base_url("https://a.test/admin")).build().unwrap();
        replicas.replace([C]).unwrap();
        mock.on_get("/away").reply(redirect(307, C));
        child.get("/away").await.unwrap();
        child.get(C).await.unwrap();
        assert_eq!(sent_header(&mock, "authorization"), ["Bearer t", "-", "-"]);
    }
}

#[tokio::test]
async fn a_request_cannot_bring_a_set_of_its_own() {
    let (api, _mock) = on(&Replicas::in_order([A]), |it| it.bearer_auth("t"));
    let other = axios::Config::new().replicas(Replicas::in_order([A, C]));
    crate::rig::assert_fails(api.request(other).await, "ERR_BAD_OPTION_VALUE", "not on a request");
    api.request(api.defaults().url("/x")).await.unwrap();
}
