//! Reusing a call's config to send the request again.

use axios::layer::{Layer, Next};
use axios::{Body, BoxFuture, Bytes, Client, Config, Error, HeaderMap, Request, Response};

use crate::rig::{mocked, mocked_with};

struct Marks;

impl Layer for Marks {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        let mut request = request.clone();
        request.headers_mut().append("x-mark", 1.into());
        Box::pin(async move { next.run(&request).await })
    }
}

fn marks(response: &Response) -> usize {
    response.request().headers().get_all("x-mark").iter().count()
}

fn around(edge: &str, content: &[u8]) -> Vec<u8> {
    [edge.as_bytes(), content, edge.as_bytes()].concat()
}

fn rewrite(config: Config) -> Config {
    let url = format!("/v2{}", config.get_url().unwrap());
    let body = around("b", config.get_body().as_bytes().unwrap());
    config
        .url(url)
        .body(body)
        .layer(Marks)
        .transform_request(|body: Body, _: &mut HeaderMap| {
            Ok(around("t", body.as_bytes().unwrap()).into())
        })
        .transform_response(|body: Bytes, _: &mut HeaderMap| Ok(around("r", &body).into()))
}

#[tokio::test]
async fn what_an_interceptor_adds_applies_once_however_often_a_config_is_sent() {
    let always: fn(Config) -> Config = rewrite;
    let unless_done = |config: Config| match config.get_custom("done") {
        Some(true) => config,
        _ => rewrite(config).custom("done", true),
    };
    for interceptor in [always, unless_done] {
        let (api, mock) = mocked();
        mock.on_post("/v2/x").reply_with(|it| (200, it.text()));
        api.interceptors().request().add(move |config| Ok(interceptor(config)));
        let mut config = Config::new().method("post").url("/x").body("-");
        for client in [&api, &api, &api, &mocked().0] {
            let response = client.request(config).await.unwrap();
            assert_eq!((response.text(), marks(&response)), ("rtb-btr", 1));
            config = response.config().clone();
        }
    }
}

#[tokio::test]
async fn what_the_caller_changes_before_sending_again_is_kept() {
    let (api, mock) = mocked();
    mock.on_post("/v2/{name}").reply_with(|it| (200, it.text()));
    api.interceptors().request().add(|config| Ok(rewrite(config)));
    let first = api.post("/x").body("1").await.unwrap();
    let second =
        api.request(first.config().clone()).url("/y").body("2").layer(Marks).await.unwrap();
    assert_eq!((second.url().path(), second.text(), marks(&second)), ("/v2/y", "rtb2btr", 2));
}

#[tokio::test]
async fn a_clients_defaults_add_nothing_when_they_come_back_to_it() {
    let (api, mock) = mocked_with(|it| it.layer(Marks).tag("a"));
    mock.on_get("/").reply(200);
    api.update_defaults(api.defaults()).unwrap();
    let child = api.create().config(api.defaults()).build().unwrap();
    for call in [api.get("/"), child.get("/"), api.request(api.defaults())] {
        assert_eq!(marks(&call.await.unwrap()), 1);
    }
    assert!(child.defaults().get_tags().eq(["a"]));
}

#[tokio::test]
async fn the_failure_of_a_call_made_on_the_way_resends_the_callers_request() {
    async fn sign_in(auth: Client) -> Error {
        auth.post("/token").await.unwrap_err()
    }
    let installs: [fn(&Client, Client); 3] = [
        |api, auth| {
            api.interceptors().request().add_async(move |_| {
                let failure = sign_in(auth.clone());
                async { Err(failure.await) }
            });
        },
        |api, auth| {
            api.interceptors().response().catch_async(move |_| {
                let failure = sign_in(auth.clone());
                async { Err(failure.await) }
            });
        },
        |api, _| {
            let refresh = axios::layer::TokenRefresh::new(async |api| Err(sign_in(api).await));
            api.update_defaults(Config::new().token_refresh(refresh)).unwrap();
        },
    ];
    for install in installs {
        let (api, mock) = mocked();
        mock.on_get("/doc").reply(401);
        mock.on_post("/token").reply((503, "busy"));
        install(&api, api.create().build().unwrap());
        for error in
            [api.get("/doc").await.unwrap_err(), api.get("/doc").stream().await.unwrap_err()]
        {
            assert_eq!(error.response().unwrap().text(), "busy");
            assert_eq!(error.config().unwrap().get_url(), Some("/doc"));
            assert_eq!(error.resend().unwrap().get_uri().unwrap(), "https://api.test/doc");
        }
    }
}

#[tokio::test]
async fn the_failure_of_an_interceptors_resend_has_the_config_that_was_resent() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(409);
    api.interceptors().response().catch_async(async |error| {
        match error.config().unwrap().get_custom::<u8>("tries").unwrap_or(1) {
            3 => Err(error),
            tries => error.resend()?.custom("tries", tries + 1).await,
        }
    });
    let error = api.get("/").await.unwrap_err();
    assert_eq!((error.config().unwrap().get_custom("tries"), mock.history().len()), (Some(3), 3));
}

#[tokio::test]
async fn later_interceptors_see_the_earlier_work_of_one_that_skips_a_resend() {
    let (api, mock) = mocked();
    mock.on_get("*").reply(409);
    let add = |change: fn(&str) -> String, config: Config| {
        config.clone().url(change(config.get_url().unwrap()))
    };
    api.interceptors().request().add(move |config| Ok(add(|url| format!("{url}.json"), config)));
    api.interceptors().request().add_pair(
        axios::interceptor::Interceptor::new()
            .fulfilled(move |config| {
                Ok(add(|url| format!("/tenant{url}"), config).custom("done", true))
            })
            .run_when(|config| config.get_custom::<bool>("done").is_none()),
    );
    let first = api.get("/x").await.unwrap_err();
    first.resend().unwrap().await.unwrap_err().resend().unwrap().await.unwrap_err();
    assert!(mock.history().iter().map(|it| it.path()).eq(["/tenant/x.json"; 3]));
}
