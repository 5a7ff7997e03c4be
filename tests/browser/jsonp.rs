//! Tests of the JSONP adapter in `examples/jsonp`.

use axios::{CancelToken, Value, json};
use futures::future::join;
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{assert_fails, ms, scripted};

#[path = "../../examples/jsonp/adapter.rs"]
mod adapter;
use adapter::Jsonp;

/// A response that serves `code`. The test page loads a cross-origin script only if it has
/// `Cross-Origin-Resource-Policy`.
fn script(code: &str) -> Value {
    json!([format!(
        "HTTP/1.1 200 OK\r\nContent-Type: text/javascript\r\nCross-Origin-Resource-Policy: cross-origin\r\nContent-Length: {}\r\n\r\n{code}",
        code.len()
    )])
}

fn assert_nothing_is_left() {
    assert_eq!(js_sys::eval("frames.length === 0 && !('axiosJsonp' in window)").unwrap(), true);
}

#[test]
async fn each_call_gets_its_own_data_without_cors() {
    let (api, stage) =
        scripted(json!([script("axiosJsonp({n: 1})"), script("axiosJsonp({n: 2})")])).await;
    let api = api.create().adapter(Jsonp).build().unwrap();
    let (one, two) =
        axios::all((api.get("/no-cors").param("q", "a&b"), api.get("/no-cors").param("r", 1)))
            .await
            .unwrap();
    assert_eq!(one.data()["n"].as_u64().unwrap() + two.data()["n"].as_u64().unwrap(), 3);
    assert!(
        stage.state().await["seen"].to_string().contains("/no-cors?q=a%26b&callback=axiosJsonp")
    );
    assert_nothing_is_left();
}

#[test]
async fn a_script_that_fails_or_stays_silent_is_an_error() {
    let (api, _) =
        scripted(json!([["HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n"], script("1")])).await;
    for _ in 0..2 {
        assert_fails(api.get("/").adapter(Jsonp).await, "ERR_NETWORK", "did not call back");
    }
    for call in [api.post("/"), api.get("/").bearer_auth("t")] {
        assert_fails(call.adapter(Jsonp).await, "ERR_NOT_SUPPORT", "jsonp");
    }
    assert_nothing_is_left();
}

#[test]
async fn a_timeout_or_a_cancel_stops_the_download() {
    let ((api, stage), source) = (scripted(json!([[], []])).await, CancelToken::source());
    let cancelling = async {
        stage.until_unfinished(1).await;
        source.cancel("stop");
    };
    let call = api.get("/").adapter(Jsonp).cancel_token(&source.token()).send();
    assert_fails(join(call, cancelling).await.0, "ERR_CANCELED", "stop");
    assert_fails(api.get("/").adapter(Jsonp).timeout(ms(300)).await, "ECONNABORTED", "300ms");
    stage.until_unfinished(0).await;
    assert_nothing_is_left();
}
