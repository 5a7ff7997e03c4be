//! Which request is retried after a redirect.

use axios::adapter::{Adapter, Capability, FinalUrl, Reply};
use axios::layer::{Layer, Next, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::{Body, BoxFuture, Request, Response};

use crate::refresh::after_401::{granted, usual, with};
use crate::rig::{assert_fails, mocked_with, ms};

fn sent(mock: &MockAdapter) -> Vec<String> {
    mock.history().iter().map(|it| format!("{} {}", it.method(), it.path())).collect()
}

fn to(status: u16, location: &str) -> MockReply {
    MockReply::new(status).header("location", location)
}

#[tokio::test]
async fn after_a_redirect_to_get_only_the_get_is_retried() {
    for status in [301, 302, 303] {
        for failure in [
            503.into(),
            MockReply::refused(),
            MockReply::hang(),
            MockReply::new(200).body("a").cut(),
        ] {
            let retry =
                Retry::new(1).attempt_timeout(ms(9000)).when(|attempt| attempt.number() == 1);
            let (api, mock) = mocked_with(|it| it.retry(retry));
            mock.on_post("/orders").reply(to(status, "/1"));
            mock.on_get("/1").reply_sequence([failure, 200.into()]);
            let once = Body::stream(futures::stream::iter([Ok::<_, std::io::Error>("order")]));
            let response = api.post("/orders").body(once).await.unwrap();
            assert_eq!(sent(&mock), ["POST /orders", "GET /1", "GET /1"]);
            assert_eq!(response.redirects(), ["https://api.test/orders"]);
        }
    }
}

#[tokio::test]
async fn a_refresh_and_a_retry_both_replay_the_get_in_either_order() {
    for is_retry_outside in [false, true] {
        let (api, mock) = with(usual(), granted());
        mock.on_post("/orders").reply(to(303, "/1"));
        mock.on_get("/1").reply_sequence([503, 401, 503, 200]);
        let call = api.post("/orders").header("idempotency-key", 1);
        let call =
            if is_retry_outside { call.layer(Retry::new(2)) } else { call.retry(Retry::new(2)) };
        assert_eq!(call.await.unwrap().request().headers()["authorization"], "Bearer new");
        assert_eq!(
            sent(&mock),
            ["POST /orders", "GET /1", "GET /1", "POST /token", "GET /1", "GET /1"]
        );
    }
}

#[tokio::test]
async fn a_post_that_a_307_moved_is_replayed_from_the_start() {
    let (api, mock) = with(usual(), granted());
    mock.on_post("/old").reply(to(307, "/new"));
    mock.on_post("/new").reply_sequence([401, 200]);
    api.post("/old").await.unwrap();
    assert_eq!(sent(&mock), ["POST /old", "POST /new", "POST /token", "POST /old", "POST /new"]);
}

#[tokio::test]
async fn a_way_back_from_another_origin_gets_no_token_on_a_replay() {
    let (api, mock) = with(usual(), granted());
    mock.on_post("/out").reply(to(307, "https://other.test/back"));
    mock.on_post("/back").reply(to(303, "https://api.test/private"));
    mock.on_get("/private").reply_sequence([503, 401]);
    assert_fails(api.post("/out").layer(Retry::new(1)).await, "ERR_BAD_REQUEST", "401");
    let has_token: Vec<_> =
        mock.history().iter().map(|it| it.header("authorization").is_some()).collect();
    assert_eq!(has_token, [true, false, false, false]);
}

/// An adapter that, like a browser, reports only the final URL of a redirect chain.
struct Redirected(MockAdapter);

impl Adapter for Redirected {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async {
            let mut reply = self.0.send(request).await?;
            reply.extensions_mut().insert(FinalUrl::new("https://api.test/1".parse().unwrap()));
            Ok(reply)
        })
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Browser
    }
}

#[tokio::test]
async fn a_post_that_a_browser_redirected_is_not_replayed() {
    let (api, mock) = with(usual(), granted());
    assert_fails(
        api.post("/orders").adapter(Redirected(mock.clone())).await,
        "ERR_BAD_REQUEST",
        "401",
    );
    assert_fails(api.put("/doc").adapter(Redirected(mock.clone())).await, "ERR_BAD_REQUEST", "401");
    assert_eq!(sent(&mock), ["POST /orders", "POST /token", "PUT /doc", "POST /token", "PUT /doc"]);
}

struct Prefixes;

impl Layer for Prefixes {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        Box::pin(async move {
            let mut request = request.clone();
            request.set_url(&format!("/v1{}", request.url().path()))?;
            request.headers_mut().insert("authorization", "key".parse().unwrap());
            next.run(&request).await
        })
    }
}

#[tokio::test]
async fn inner_layers_see_the_first_request_again_and_their_secrets_keep_their_origin() {
    let (api, mock) = mocked_with(|it| it.layer(Retry::new(2)).layer(Prefixes));
    mock.on_post("/v1/export").reply(to(303, "https://other.test/file"));
    mock.on_get("/file").reply_sequence([503, 503, 200]);
    api.post("/export").await.unwrap();
    assert_eq!(sent(&mock), ["POST /v1/export", "GET /file", "GET /file", "GET /file"]);
    assert!(mock.history()[1..].iter().all(|it| it.header("authorization").is_none()));
}

#[tokio::test]
async fn an_unsent_refresh_does_not_mark_the_call_as_not_sent() {
    let (api, mock) = with(usual(), MockReply::refused());
    let once_more =
        Retry::new(1).when(|it| it.outcome().is_err_and(|it| it.stage() == axios::Stage::NotSent));
    assert_fails(api.post("/pay").layer(once_more).await, "ECONNREFUSED", "");
    assert_eq!(sent(&mock), ["POST /pay", "POST /token"]);
}

/// A layer that sends the second attempt to another path.
struct Reroutes(std::sync::atomic::AtomicBool);

impl Layer for Reroutes {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        Box::pin(async move {
            let mut request = request.clone();
            if self.0.swap(true, std::sync::atomic::Ordering::SeqCst) {
                request.set_url("https://api.test/backup")?;
            }
            next.run(&request).await
        })
    }
}

#[tokio::test]
async fn a_request_that_a_layer_has_rerouted_does_not_take_the_last_ones_redirect() {
    let (api, mock) = mocked_with(|it| it.layer(Retry::new(1)).layer(Reroutes(false.into())));
    mock.on_post("/orders").reply(to(303, "/1"));
    mock.on_get("/1").reply(503);
    mock.on_post("/backup").reply(200);
    api.post("/orders").await.unwrap();
    assert_eq!(sent(&mock), ["POST /orders", "GET /1", "POST /backup"]);
}
