//! The shared wasm tests under Node, where the default is fetch. `scripts/test-node` runs them.
#![cfg(target_arch = "wasm32")]

#[path = "../browser/aborting.rs"]
mod aborting;
#[path = "../browser/anywhere.rs"]
mod anywhere;
#[expect(dead_code, reason = "some fields are for sockets only")]
#[path = "../support/cases.rs"]
mod cases;
mod exceptions;
#[path = "../browser/on_fetch.rs"]
mod on_fetch;
mod server;
#[path = "../browser/stage.rs"]
mod stage;
#[cfg(feature = "websocket")]
#[path = "../browser/websocket.rs"]
mod websocket;
#[path = "../browser/wire.rs"]
mod wire;

use axios::builder;
