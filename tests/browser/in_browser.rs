//! Tests that must pass in a page and in any worker, on both XHR and fetch.

use axios::{ResponseType, json};
use wasm_bindgen_futures::JsFuture;
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{OK, assert_fails, builder, scripted};

#[test]
async fn a_relative_url_resolves_against_the_location() {
    let origin = js_sys::eval("location.origin").unwrap().as_string().unwrap();
    let error =
        assert_fails(builder().build().unwrap().get("no/such?a=é").await, "ERR_BAD_REQUEST", "404");
    assert_eq!(error.response().unwrap().url().to_string(), format!("{origin}/no/such?a=%C3%A9"));
}

#[test]
async fn a_plain_get_has_no_content_type_and_no_preflight() {
    let (api, stage) = scripted(json!([[OK]])).await;
    api.get("/").header("content-type", "application/json").on_upload_progress(drop).await.unwrap();
    let headers = &stage.first().await["headers"];
    assert!(
        headers["content-type"].is_null()
            && headers["accept"] == "application/json, text/plain, */*"
    );
    assert_eq!(stage.state().await["preflights"], 0);
}

#[test]
async fn a_blob_comes_back_and_an_error_body_is_still_text() {
    let (api, _) =
        scripted(json!([[OK], ["HTTP/1.1 404 No\r\nContent-Length: 4\r\n\r\ngone"]])).await;
    let call = api.get("/").response_type(ResponseType::Blob);
    assert_eq!(
        JsFuture::from(call.clone().await.unwrap().blob().unwrap().text()).await.unwrap(),
        "ok"
    );
    assert_eq!(call.await.unwrap_err().response().unwrap().text(), "gone");
}

#[test]
async fn no_response_is_a_network_error_with_a_hint() {
    let (api, stage) = scripted(json!([[OK]])).await;
    for url in ["/no-cors".to_owned(), format!("http://127.0.0.1:{}", stage.ports[2])] {
        let error = assert_fails(api.get(url).await, "ERR_NETWORK", "Network Error");
        assert!(error.message().contains("CORS") && error.message().contains("offline"));
    }
}

#[test]
async fn what_a_browser_cannot_honour_is_rejected() {
    let (api, stage) = scripted(json!([])).await;
    for (call, option) in [
        (api.get("/").proxy("proxy.test"), "proxy"),
        (api.get("/").socket_path("a"), "socketPath"),
        (api.get("/").max_redirects(3), "maxRedirects"),
        (api.get("/").before_redirect(|_| Ok(())), "beforeRedirect"),
        (api.get("/").max_rate(1, 1), "maxRate"),
        (api.get("/").header("Sec-Anything", "1"), "header sec-anything"),
        (api.get("/").header("user-agent", "1"), "header user-agent"),
        (api.get("/").method("trace"), "TRACE"),
        (api.get("/").body("x"), "a body on GET"),
    ] {
        assert!(
            assert_fails(call.await, "ERR_NOT_SUPPORT", option)
                .message()
                .contains(&format!("{} adapter", crate::ADAPTER))
        );
    }
    assert!(stage.first().await.is_null());
}
