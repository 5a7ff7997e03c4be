use axios::adapter::Reply;
use axios::layer::{Duplicates, HopLayer, NextHop, Retry};
use axios::mock::MockReply;
use axios::{BoxFuture, ByteStream, Error, ErrorKind, Request, Result, Stage};

use crate::rig::{Log, assert_fails, mocked_with, ms};

struct Hop<F>(F);

impl<F> HopLayer for Hop<F>
where
    F: for<'a> Fn(&'a Request, NextHop<'a>) -> BoxFuture<'a, Result<Reply>> + Send + Sync + 'static,
{
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        (self.0)(request, next)
    }
}

fn hop<F>(send: F) -> Hop<F>
where
    F: for<'a> Fn(&'a Request, NextHop<'a>) -> BoxFuture<'a, Result<Reply>>,
{
    Hop(send)
}

fn appending(value: &'static str) -> impl HopLayer {
    hop(move |request, next| {
        let mut request = request.clone();
        request.headers_mut().append("x-hop", value.parse().unwrap());
        Box::pin(async move { next.run(&request).await })
    })
}

#[tokio::test]
async fn hop_layers_run_in_order_on_each_redirect_and_retry_and_start_afresh() {
    let (api, mock) = mocked_with(|it| it.hop_layer(appending("client")).retry(Retry::new(1)));
    mock.on_get("/a").reply(MockReply::new(302).header("location", "/b"));
    mock.on_get("/b").reply_sequence([503, 200]);
    let response =
        api.create().build().unwrap().get("/a").hop_layer(appending("request")).await.unwrap();
    let history = mock.history();
    assert_eq!(history.len(), 4);
    for request in history.iter().map(|it| it.request()).chain([response.request()]) {
        assert!(request.headers().get_all("x-hop").iter().eq(["client", "request"]));
    }
}

#[test]
fn a_config_with_a_hop_layer_has_no_json_form() {
    let (api, _mock) = mocked_with(|it| it.hop_layer(appending("client")));
    assert_fails(api.defaults().to_json(), "ERR_BAD_OPTION_VALUE", "hop_layer");
}

#[tokio::test]
async fn a_hop_layer_may_send_twice_or_return_a_redirect_that_is_followed() {
    let (api, mock) = mocked_with(|it| {
        it.hop_layer(hop(|request, next| {
            Box::pin(async move {
                if request.url().path() == "/old" {
                    let moved =
                        axios::http::Response::builder().status(301).header("location", "/new");
                    return Ok(moved.body(ByteStream::empty()).unwrap());
                }
                drop(next.run(request).await?);
                next.run(request).await
            })
        }))
    });
    mock.on_get("/new").reply_sequence([(200, "first"), (200, "second")]);
    assert_eq!(api.get("/old").await.unwrap().text(), "second");
}

#[tokio::test]
async fn a_hop_layers_failure_after_sending_does_not_let_a_post_be_retried() {
    let fails = hop(|request, next| {
        Box::pin(
            async move { next.run(request).await.and(Err(Error::new(ErrorKind::Network, "lost"))) },
        )
    });
    let (api, mock) = mocked_with(|it| it.hop_layer(fails).retry(Retry::new(1)));
    mock.on_post("/").reply(200);
    let error = assert_fails(api.post("/").await, "ERR_NETWORK", "lost");
    assert_eq!((error.stage(), mock.history().len()), (Stage::Sent, 1));
}

#[tokio::test]
async fn calls_with_different_hop_layers_do_not_share() {
    let (api, mock) = mocked_with(|it| it.duplicates(Duplicates::share()));
    mock.on_get("/").reply(MockReply::new(200).delay(ms(10)));
    let as_user = |name| api.get("/").hop_layer(appending(name));
    axios::all((as_user("a"), as_user("b"), api.get("/"), api.get("/"))).await.unwrap();
    assert_eq!(mock.history().len(), 3);
}

#[tokio::test]
async fn a_hop_layer_sees_the_body_as_it_is_on_the_wire() {
    let log = Log::new();
    let note = log.writer();
    let (api, mock) = mocked_with(|it| {
        it.hop_layer(hop(move |request, next| {
            let note = note.clone();
            Box::pin(async move {
                let (mut head, body) = next.run(request).await?.into_parts();
                note((head.headers.remove("content-encoding").unwrap(), body.concat().await?));
                Ok(Reply::from_parts(head, String::from("plain").into()))
            })
        }))
    });
    mock.on_get("/").reply(MockReply::new(200).header("content-encoding", "gzip").body("raw"));
    assert_eq!(api.get("/").await.unwrap().text(), "plain");
    assert_eq!(log.read(), [("gzip".parse().unwrap(), "raw".into())]);
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_hop_layer_sees_the_jars_cookies_and_only_the_servers_replies_set_any() {
    let stores = hop(|request, next| {
        Box::pin(async move {
            assert_eq!(request.headers()["cookie"], "XSRF-TOKEN=t");
            assert_eq!(request.headers()["x-xsrf-token"], "t");
            next.run(request).await?;
            let stored = axios::http::Response::builder().header("set-cookie", "stored=1");
            Ok(stored.body(ByteStream::empty()).unwrap())
        })
    });
    let (api, mock) = mocked_with(|it| it.cookies(true).hop_layer(stores));
    mock.on_get("/").reply(MockReply::new(304).header("set-cookie", "fresh=1"));
    api.cookie_jar().set("https://api.test", "XSRF-TOKEN=t").unwrap();
    api.get("/").await.unwrap();
    let has = |name| api.cookie_jar().get("https://api.test", name).is_some();
    assert_eq!((has("fresh"), has("stored")), (true, false));
}

#[tokio::test]
async fn closures_serve_as_layers_and_hop_layers() {
    let log = Log::new();
    let [outer, inner] = [log.writer(), log.writer()];
    let layer = axios::layer::from_fn(move |request, next| {
        outer("layer");
        next.run(request)
    });
    let hop_layer = axios::layer::hop_from_fn(move |request, next| {
        inner("hop");
        next.run(request)
    });
    let (api, mock) = mocked_with(|it| it.layer(layer).hop_layer(hop_layer).retry(Retry::new(1)));
    mock.on_get("/").reply_sequence([503, 200]);
    api.get("/").await.unwrap();
    assert_eq!(log.read(), ["layer", "hop", "hop"]);
}
