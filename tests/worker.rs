//! The browser tests that need no document, in a web worker. `scripts/test-browser` runs them.
#![cfg(target_arch = "wasm32")]

#[path = "browser/anywhere.rs"]
mod anywhere;
#[path = "browser/stage.rs"]
mod stage;

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_dedicated_worker);

#[wasm_bindgen_test::wasm_bindgen_test]
async fn a_worker_cannot_parse_a_document() {
    let result = axios::get("/").response_type(axios::ResponseType::Document).await;
    stage::assert_fails(result, "ERR_NOT_SUPPORT", "in a worker");
}
