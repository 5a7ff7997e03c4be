//! The browser tests that need no document, in a web worker. `scripts/test-browser` runs them.
#![cfg(target_arch = "wasm32")]

#[path = "browser/anywhere.rs"]
mod anywhere;
#[path = "browser/in_browser.rs"]
mod in_browser;
#[path = "browser/on_xhr.rs"]
mod on_xhr;
#[path = "browser/stage.rs"]
mod stage;
#[cfg(feature = "websocket")]
#[path = "browser/websocket.rs"]
mod websocket;

use axios::builder;

const ADAPTER: &str = "xhr";

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_dedicated_worker);

#[wasm_bindgen_test::wasm_bindgen_test]
async fn a_worker_cannot_parse_a_document() {
    let result = axios::get("/").response_type(axios::ResponseType::Document).await;
    stage::assert_fails(result, "ERR_NOT_SUPPORT", "in a worker");
}
