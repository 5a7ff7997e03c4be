//! However a call is ended, the underlying XHR or fetch request is aborted.

use axios::{CancelToken, RequestBuilder, json};
use futures::future::{join, select};
use wasm_bindgen_test::wasm_bindgen_test as test;
use web_sys::AbortController;

use crate::stage::{HALF, assert_fails, ms, scripted};

/// Makes a call that never gets a response, runs `end` once the server has the request, and waits
/// for the connection to close.
pub async fn ended(
    set: impl FnOnce(RequestBuilder) -> RequestBuilder,
    end: impl FnOnce(),
) -> axios::Result<axios::Response> {
    let (api, stage) = scripted(json!([[]])).await;
    let ending = async {
        stage.until_unfinished(1).await;
        end();
    };
    let (result, ()) = join(set(api.get("/")).into_future(), ending).await;
    stage.until_unfinished(0).await;
    result
}

#[test]
async fn a_timeout_aborts() {
    assert_fails(
        ended(|call| call.timeout(ms(1500)), || ()).await,
        "ECONNABORTED",
        "timeout of 1500ms exceeded",
    );
}

#[test]
async fn a_token_aborts() {
    let source = CancelToken::source();
    assert_fails(
        ended(|call| call.cancel_token(&source.token()), || source.cancel("stop")).await,
        "ERR_CANCELED",
        "stop",
    );
}

#[test]
async fn an_abort_signal_aborts_and_then_sends_nothing() {
    let controller = AbortController::new().unwrap();
    assert_fails(
        ended(|call| call.abort_signal(&controller.signal()), || controller.abort()).await,
        "ERR_CANCELED",
        "canceled",
    );
    let error = axios::get("/").abort_signal(&controller.signal()).await.unwrap_err();
    assert!(error.is_cancel() && error.stage() == axios::Stage::NotSent);
}

#[test]
async fn dropping_aborts() {
    let (api, stage) = scripted(json!([[HALF]])).await;
    drop(select(api.get("/").into_future(), Box::pin(stage.until_unfinished(1))).await);
    stage.until_unfinished(0).await;
}

#[test]
async fn a_body_over_its_limit_is_aborted_before_it_ends() {
    let (api, stage) = scripted(json!([[HALF]])).await;
    assert_fails(
        api.get("/").max_content_length(1).timeout(ms(5000)).await,
        "ERR_BAD_RESPONSE",
        "maxContentLength size of 1",
    );
    stage.until_unfinished(0).await;
}
