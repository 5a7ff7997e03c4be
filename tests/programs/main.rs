//! Complete programs as tests: one written against each release's API, and the examples that have tests.
#![cfg(not(target_arch = "wasm32"))]

mod first_release;
mod fourth_release;
mod second_release;
mod third_release;

#[allow(dead_code, reason = "nothing calls their `main`")]
#[path = "../../examples"]
mod examples {
    mod gateway;
    mod reconnect;
    #[path = "reports/main.rs"]
    mod reports;
    #[path = "sdk/main.rs"]
    mod sdk;
}
