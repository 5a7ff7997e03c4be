use axios::adapter::surf::middleware::{Middleware, Next};
use axios::adapter::{AsyncStdAdapter, SurfAdapter, surf};
use axios::json;
use futures::executor::block_on;

use crate::rig::{OK, assert_fails};
use crate::servers::stage::Stage;

/// A surf middleware that first sends a clone, as retry middleware does, and edits the request and
/// the response.
struct Busy;

#[surf::utils::async_trait]
impl Middleware for Busy {
    async fn handle(
        &self,
        mut request: surf::Request,
        client: surf::Client,
        next: Next<'_>,
    ) -> surf::Result {
        client.send(request.clone()).await?;
        request.insert_header("x-added", "1");
        request.remove_header("x-removed");
        request.set_body("replaced");
        let mut response = next.run(request, client).await?;
        response.insert_header("x-saw", response.status().to_string());
        Ok(response)
    }
}

#[test]
fn middleware_edits_both_ways_and_the_true_status_and_the_proxy_survive() {
    let mut stage = Stage::new();
    stage
        .play(vec![vec![json!(OK)], vec![json!("HTTP/1.1 520 Edge\r\nContent-Length: 0\r\n\r\n")]]);
    let api = axios::builder()
        .adapter(SurfAdapter::new(AsyncStdAdapter::new()).with(Busy))
        .build()
        .unwrap();
    let call = api
        .post(stage.url())
        .proxy(format!("127.0.0.1:{}", stage.ports[1]))
        .header("x-removed", "1")
        .body("a");
    let error = assert_fails(block_on(call.into_future()), "ERR_BAD_RESPONSE", "520");
    assert_eq!(error.response().unwrap().header("x-saw"), Some("500"));
    let [clone, edited] = &stage.seen()[..] else { panic!() };
    assert_eq!(
        (&clone["origin"], &edited["origin"], &edited["body"]),
        (&json!("B"), &json!("B"), &json!("replaced"))
    );
    assert!(edited["headers"]["x-added"] == "1" && edited["headers"]["x-removed"].is_null());
}

#[derive(Debug)]
struct Flawed;

#[surf::utils::async_trait]
impl surf::HttpClient for Flawed {
    async fn send(&self, request: surf::http::Request) -> surf::Result<surf::http::Response> {
        assert_ne!(request.url().path(), "/panic", "this back end is meant to panic here");
        let mut response = surf::http::Response::from("ab");
        response.insert_header("content-length", &request.url().path()[1..]);
        Ok(response)
    }
}

#[test]
fn a_users_own_back_end_cannot_panic_cut_or_ignore_in_silence() {
    let adapter = SurfAdapter::from_client(surf::Client::with_http_client(Flawed));
    let api = axios::builder().adapter(adapter).base_url("http://api.test").build().unwrap();
    block_on(async {
        assert_fails(api.get("/panic").await, "ERR_NETWORK", "panicked");
        assert_fails(api.get("/9").await, "ERR_NETWORK", "after 2 of 9 bytes");
        assert_fails(
            api.get("/2").proxy("proxy.test").await,
            "ERR_NOT_SUPPORT",
            "proxy is not supported by the surf",
        );
        assert_fails(api.get("/2").header("x", "é").await, "ERR_NOT_SUPPORT", "header x");
        assert_eq!(api.get("/2").await.unwrap().text(), "ab");
    });
}
