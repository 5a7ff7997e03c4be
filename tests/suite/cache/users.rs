use std::sync::{Arc, Mutex};

use axios::adapter::Reply;
use axios::layer::{Duplicates, HopLayer, NextHop, TokenRefresh, WireLog};
use axios::{BoxFuture, Config, Request};
use futures::future::join_all;

use super::*;
use crate::rig::{Log, ms};

/// Returns a caching client whose mock responds with the number of earlier requests.
fn counting(directives: &'static str) -> (Client, MockAdapter) {
    serving((0..9).map(|number| reply(directives, number.to_string())))
}

#[tokio::test]
async fn a_response_is_served_to_other_credentials_only_if_it_is_public() {
    let ways: [fn(&str) -> Config; 8] = [
        |name| Config::new().bearer_auth(name),
        |name| Config::new().basic_auth("user", name),
        |name| Config::new().header("cookie", name),
        |name| Config::new().header("x-api-key", name),
        |name| Config::new().header("x-signature", name),
        |name| Config::new().header("x-who", name).sensitive_headers(["x-who"]),
        |name| Config::new().url(format!("https://{name}@api.test/x")),
        |name| {
            let refresh = TokenRefresh::new(|_| async { Ok(String::new()) });
            refresh.set_token(name);
            Config::new().token_refresh(refresh)
        },
    ];
    for as_user in ways {
        for (directives, wanted) in [
            ("max-age=60", "01201"),
            ("max-age=60, public", "00000"),
            ("max-age=60, public, private", "01201"),
        ] {
            let ((api, _), mut answers) = (counting(directives), String::new());
            for config in
                [as_user("ada"), as_user("bob"), Config::new(), as_user("ada"), as_user("bob")]
            {
                let url = config.get_url().unwrap_or("/x").to_owned();
                answers += api.request(config.url(url)).await.unwrap().text();
            }
            assert_eq!(answers, wanted, "{directives}");
        }
    }
}

#[tokio::test]
async fn one_url_on_two_sockets_is_two_servers() {
    let (api, _) = counting("max-age=60, public");
    assert_eq!(
        [ask(api.get("/x").socket_path("a")).await, ask(api.get("/x").socket_path("b")).await],
        ["Miss 0", "Miss 1"]
    );
}

#[tokio::test]
async fn a_304_that_makes_a_public_response_private_withdraws_it() {
    let private = MockReply::new(304).header("cache-control", "max-age=60").header("x-user", "bob");
    let (api, _) =
        serving([reply("public, no-cache", "a").header("etag", "\"1\""), private, fresh("b")]);
    for (user, wanted) in [("ada", "Miss a"), ("bob", "Revalidated a"), ("ada", "Miss b")] {
        assert_eq!(ask(api.get("/x").bearer_auth(user)).await, wanted);
    }
}

/// A hop layer that signs requests as the current user. The user is not visible in the call's config.
#[derive(Clone)]
struct Sign(Arc<Mutex<&'static str>>, fn(&mut Request, &str));

impl HopLayer for Sign {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut signed = request.clone();
        match *self.0.lock().unwrap() {
            "" => {}
            user => self.1(&mut signed, user),
        }
        Box::pin(async move { next.run(&signed).await })
    }
}

const SIGNATURES: [fn(&mut Request, &str); 3] = [
    |request, user| request.set_url(&format!("?user={user}")).unwrap(),
    |request, user| drop(request.headers_mut().insert("x-api-key", user.parse().unwrap())),
    |request, user| drop(request.headers_mut().insert("authorization", user.parse().unwrap())),
];

#[tokio::test]
async fn users_whom_a_later_layer_signs_get_their_own_responses() {
    for signature in SIGNATURES {
        let (api, _) = counting("max-age=60");
        let sign = Sign(Arc::default(), signature);
        let child =
            api.create().header("x-api-key", "ada").hop_layer(sign.clone()).build().unwrap();
        assert_eq!(ask(api.get("/x")).await, "Miss 0");
        for (user, wanted) in
            [("", "Miss 1"), ("bob", "Miss 2"), ("cy", "Miss 3"), ("bob", "Hit 2")]
        {
            *sign.0.lock().unwrap() = user;
            assert_eq!(ask(child.get("/x")).await, wanted);
        }
    }
}

#[tokio::test]
async fn users_whom_a_later_layer_signs_share_only_among_themselves() {
    for signature in SIGNATURES {
        let sign = Sign(Arc::default(), signature);
        let (api, mock) =
            mocked_with(|api| api.duplicates(Duplicates::share()).hop_layer(sign.clone()));
        mock.on_get("/x")
            .reply_sequence(["0", "1"].map(|body| reply("no-store", body).delay(ms(10))));
        let ask_as = async |user| {
            *sign.0.lock().unwrap() = user;
            api.get("/x").await.unwrap().text().to_owned()
        };
        assert_eq!(join_all(["ada", "bob", "ada", "bob"].map(ask_as)).await, ["0", "1", "0", "1"]);
        assert_eq!(mock.history().len(), 2);
    }
}

#[tokio::test]
async fn a_wire_log_after_the_cache_shows_no_hit_and_two_caches_keep_their_order() {
    let log = Log::new();
    let write = log.writer();
    let (near, far) = (Cache::in_memory(1 << 20), Cache::in_memory(1 << 20));
    let (api, _) = serving_with(&near, [fresh("a")]);
    let api = api.create().hop_layer(far.clone()).hop_layer(WireLog::new(move |_| write(())));
    let api = api.build().unwrap();
    assert_eq!(ask(api.get("/x")).await, "Miss a");
    far.clear().await.unwrap();
    assert_eq!(ask(api.get("/x")).await, "Hit a");
    near.clear().await.unwrap();
    assert_eq!(ask(api.get("/x")).await, "Miss a");
    assert_eq!(log.read().len(), 4);
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_stored_response_sets_no_cookie_and_the_jar_tells_users_apart() {
    let (api, _) = serving([fresh("welcome").header("set-cookie", "s=1"), fresh("again")]);
    let (jar, other) = (axios::CookieJar::new(), axios::CookieJar::new());
    api.get("/x").cookie_jar(&jar).await.unwrap();
    let hit = api.get("/x").cookie_jar(&other).await.unwrap();
    assert_eq!((hit.text(), hit.header("set-cookie"), other.cookies().len()), ("welcome", None, 0));
    assert_eq!(ask(api.get("/x").cookie_jar(&jar)).await, "Miss again");
}
