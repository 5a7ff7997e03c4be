//! The browser tests, on fetch in a page. `scripts/test-browser` runs them.
#![cfg(target_arch = "wasm32")]

#[path = "browser/aborting.rs"]
mod aborting;
#[path = "browser/anywhere.rs"]
mod anywhere;
#[expect(dead_code, reason = "some fields are for sockets only")]
#[path = "support/cases.rs"]
mod cases;
#[path = "browser/exceptions.rs"]
mod exceptions;
#[path = "browser/in_browser.rs"]
mod in_browser;
#[path = "browser/on_fetch.rs"]
mod on_fetch;
#[path = "browser/stage.rs"]
mod stage;
#[path = "browser/wire.rs"]
mod wire;

fn builder() -> axios::ClientBuilder {
    axios::builder().adapter(axios::adapter::FetchAdapter::new())
}

const ADAPTER: &str = "fetch";

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_browser);
