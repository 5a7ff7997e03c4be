//! Tests specific to the XHR adapter.

use axios::json;
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{OK, assert_fails, log, ms, scripted};

#[test]
async fn upload_listeners_are_attached_only_when_asked_for() {
    let ((api, stage), (events, report)) = (scripted(json!([[OK], [OK]])).await, log());
    let text = "x".repeat(3_000_000);
    api.post("/").body(&*text).await.unwrap();
    assert_eq!(stage.state().await["preflights"], 0);
    api.post("/").body(text).on_upload_progress(report).await.unwrap();
    assert_eq!(stage.state().await["preflights"], 1);
    let events = events.borrow();
    assert_eq!(
        events.iter().position(|it| it.loaded() == 3_000_000 && it.progress() == Some(1.0)),
        Some(events.len() - 1)
    );
}

/// A browser fires XHR's `timeout` event when its own network stack times out. This test triggers
/// the event by setting the `timeout` attribute.
#[test]
async fn a_timeout_of_the_browsers_own_ends_the_call() {
    let (api, _stage) = scripted(json!([[{"sleepMs": 60_000}]])).await;
    js_sys::eval(
        "{
            const send = XMLHttpRequest.prototype.send;
            XMLHttpRequest.prototype.send = function (body) {
                XMLHttpRequest.prototype.send = send;
                this.timeout = 50;
                send.call(this, body);
            };
        }",
    )
    .unwrap();
    assert_fails(
        api.get("/").timeout(ms(20_000)).await,
        "ECONNABORTED",
        "the browser's own timeout",
    );
}

#[test]
async fn a_stall_timeout_watches_only_a_large_upload() {
    let (api, stage) = scripted(json!([[OK], [OK]])).await;
    for (size, preflights) in [(1000, 0), (3_000_000, 1)] {
        api.post("/").body("x".repeat(size)).stall_timeout(ms(60_000)).await.unwrap();
        assert_eq!(stage.state().await["preflights"], preflights);
    }
}
