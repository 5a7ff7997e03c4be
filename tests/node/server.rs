//! Behaviour that is the same under Node as on the native adapters, but not in a browser.

use axios::{Value, json};
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{OK, assert_fails, scripted};

fn moved(to: &str) -> Value {
    json!([format!("HTTP/1.1 307 Moved\r\nLocation: {to}\r\nContent-Length: 0\r\n\r\n")])
}

#[test]
async fn the_core_follows_redirects_and_strips_credentials() {
    let (api, stage) = scripted(Value::Null).await;
    let other = format!("http://127.0.0.1:{}/c", stage.ports[1]);
    axios::put(&stage.control)
        .json(&json!([moved("/b"), moved(&other), [OK], moved("/b"), moved("/c")]))
        .await
        .unwrap();
    let call = api
        .post("/a")
        .body("x")
        .header("x-key", 1)
        .sensitive_headers(["x-key"])
        .header("cookie", "s=1");
    assert_eq!(call.await.unwrap().redirects().len(), 2);
    let seen = &stage.state().await["seen"];
    let shown = [1, 2].map(|hop| {
        json!([seen[hop]["headers"]["x-key"], seen[hop]["headers"]["cookie"], seen[hop]["body"]])
    });
    assert_eq!(shown, [json!(["1", "s=1", "x"]), json!([null, null, "x"])]);
    assert_fails(api.get("/a").max_redirects(1).await, "ERR_FR_TOO_MANY_REDIRECTS", "");
}

#[test]
async fn a_refused_connection_is_known_not_to_have_been_sent() {
    let (api, stage) = scripted(json!([])).await;
    let error = assert_fails(
        api.post(format!("http://127.0.0.1:{}", stage.ports[2])).await,
        "ECONNREFUSED",
        "",
    );
    assert!(error.is_connect() && error.stage() == axios::Stage::NotSent);
}

#[test]
async fn each_set_cookie_is_a_header_of_its_own() {
    let (api, _) =
        scripted(json!([[OK.replace("OK", "OK\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2")]])).await;
    assert_eq!(api.get("/").await.unwrap().headers().get_all("set-cookie").iter().count(), 2);
}

#[test]
async fn a_coding_that_the_host_does_not_know_keeps_its_header() {
    let (api, _) = scripted(json!([[OK.replace("OK", "OK\r\nContent-Encoding: compress")]])).await;
    assert_eq!(api.get("/").await.unwrap().header("content-encoding"), Some("compress"));
}

#[test]
async fn an_opaque_origin_is_no_base_for_an_absolute_url() {
    let (api, _) = scripted(json!([[OK]])).await;
    js_sys::eval("globalThis.location = {href: 'blob:null/1', origin: 'null'}").unwrap();
    let outcome = api.get("/a/../é").await;
    let relative = crate::builder().build().unwrap().get("/").await;
    js_sys::eval("delete globalThis.location").unwrap();
    outcome.unwrap();
    assert_fails(relative, "ERR_INVALID_URL", "no base URL");
}

/// Node decodes zstd itself since version 24.4.
#[test]
async fn zstd_is_decoded_or_keeps_its_header() {
    let head = "HTTP/1.1 200 OK\r\nContent-Encoding: zstd\r\nContent-Length: 11\r\n\r\n";
    let (api, _) = scripted(json!([[head, {"base64": "KLUv/SACEQAAb2s="}]])).await;
    match api.get("/").await {
        Ok(response) if response.text() == "ok" => {
            assert_eq!(response.header("content-encoding"), None)
        }
        outcome => assert_eq!(outcome.unwrap().header("content-encoding"), Some("zstd")),
    }
}
