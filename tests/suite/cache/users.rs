use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop, TokenRefresh};
use axios::{BoxFuture, Config, Request};

use super::*;

/// Its answers count the requests.
fn counting(directives: &'static str) -> (Client, MockAdapter) {
    serving((0..9).map(|number| reply(directives, number.to_string())))
}

#[tokio::test]
async fn an_answer_goes_to_other_credentials_only_if_it_is_public() {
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
async fn a_304_that_makes_a_public_answer_private_withdraws_it() {
    let private = MockReply::new(304).header("cache-control", "max-age=60").header("x-user", "bob");
    let (api, _) =
        serving([reply("public, no-cache", "a").header("etag", "\"1\""), private, fresh("b")]);
    for (user, wanted) in [("ada", "Miss a"), ("bob", "Revalidated a"), ("ada", "Miss b")] {
        assert_eq!(ask(api.get("/x").bearer_auth(user)).await, wanted);
    }
}

struct Sign(&'static str);

impl HopLayer for Sign {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut signed = request.clone();
        signed.headers_mut().insert("authorization", self.0.parse().unwrap());
        Box::pin(async move { next.run(&signed).await })
    }
}

#[tokio::test]
async fn credentials_that_a_later_layer_adds_keep_the_answer_out() {
    let (api, _) = counting("max-age=60");
    for (user, wanted) in [("ada", "Miss 0"), ("bob", "Miss 1")] {
        assert_eq!(ask(api.get("/x").hop_layer(Sign(user))).await, wanted);
    }
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_stored_answer_sets_no_cookie_and_the_jar_tells_users_apart() {
    let (api, _) = serving([fresh("welcome").header("set-cookie", "s=1"), fresh("again")]);
    let (jar, other) = (axios::CookieJar::new(), axios::CookieJar::new());
    api.get("/x").cookie_jar(&jar).await.unwrap();
    let hit = api.get("/x").cookie_jar(&other).await.unwrap();
    assert_eq!((hit.text(), hit.header("set-cookie"), other.cookies().len()), ("welcome", None, 0));
    assert_eq!(ask(api.get("/x").cookie_jar(&jar)).await, "Miss again");
}
