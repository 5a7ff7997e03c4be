//! The browser tests, on XHR in a page. `scripts/test-browser` runs them.
#![cfg(target_arch = "wasm32")]

mod aborting;
mod anywhere;
#[expect(dead_code, reason = "some fields are for sockets only")]
#[path = "../support/cases.rs"]
mod cases;
mod exceptions;
mod in_browser;
mod jsonp;
mod on_xhr;
mod page;
#[path = "../../examples/sdk/library.rs"]
mod sdk;
mod stage;
#[cfg(feature = "websocket")]
mod websocket;
mod wire;

use axios::builder;

const ADAPTER: &str = "xhr";

wasm_bindgen_test::wasm_bindgen_test_configure!(run_in_browser);
