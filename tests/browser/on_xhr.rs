//! What only XHR does.

use axios::json;
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{OK, log, scripted};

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
