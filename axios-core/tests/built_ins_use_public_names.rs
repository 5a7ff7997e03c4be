//! Compiles the built-in layers outside their crate, where only public names are in reach. If this
//! does not build, one of them uses something that a user's layer could not.
//!
//! They also get the files under `formats` and `platform` below, which are compiled here too. Those
//! hold plain functions, such as a header's syntax, and know nothing of a call or a client.
#![cfg(all(feature = "cookies", feature = "digest", not(target_arch = "wasm32")))]
#![allow(dead_code, unused_imports, unfulfilled_lint_expectations, unnameable_types)]

use axios_core::layer as extend;
use axios_core::*;

#[macro_use]
#[path = "../src/platform/mod.rs"]
mod platform;

#[path = "../src/formats"]
mod formats {
    pub mod cookie_header;
    pub mod redact;
    pub mod scheme;
    pub mod secrets;
    pub mod syntax;
}

#[path = "../src/layer/mod.rs"]
mod layer;

struct BusyOnce(std::sync::Mutex<Vec<u16>>);

impl adapter::Adapter for BusyOnce {
    fn send<'a>(&'a self, _: &'a Request) -> BoxFuture<'a, Result<adapter::Reply>> {
        let status = self.0.lock().unwrap().remove(0);
        Box::pin(
            async move { Ok(http::Response::builder().status(status).body(ByteStream::empty())?) },
        )
    }
}

#[test]
fn the_copy_of_retry_works_as_a_users_layer() {
    let api = ClientBuilder::new(BusyOnce(vec![503, 200].into())).build().unwrap();
    let call = api.get("http://a.test").layer(layer::Retry::new(1).delay(Default::default()));
    assert_eq!(platform::block_on(call.send()).unwrap().status(), 200);
}
