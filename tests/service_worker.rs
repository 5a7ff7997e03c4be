//! The browser tests in a service worker, where the default is fetch. `scripts/test-browser` runs them.
#![cfg(target_arch = "wasm32")]

#[path = "browser/aborting.rs"]
mod aborting;
#[path = "browser/anywhere.rs"]
mod anywhere;
#[path = "browser/in_browser.rs"]
mod in_browser;
#[path = "browser/on_fetch.rs"]
mod on_fetch;
#[path = "browser/stage.rs"]
mod stage;

use axios::builder;

const ADAPTER: &str = "fetch";

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_service_worker);
