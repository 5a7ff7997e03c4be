//! Every way of ending a call aborts the browser's request.

use axios::{CancelToken, RequestBuilder, json};
use futures::future::{join, select};
use wasm_bindgen_test::wasm_bindgen_test as test;
use web_sys::AbortController;

use crate::stage::{HALF, OK, assert_fails, ms, scripted, sleep};

/// Makes a call that is never answered, runs `end` once it has arrived, and waits for the close.
async fn ended(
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
async fn an_abort_by_the_browser_reads_request_aborted() {
    assert_fails(
        ended(|call| call, || drop(js_sys::eval("window.stop()"))).await,
        "ECONNABORTED",
        "Request aborted",
    );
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

#[test]
async fn no_closure_outlives_its_call() {
    let (api, _) = scripted(json!([[OK], [{"close": true}], [], []])).await;
    let signal = AbortController::new().unwrap().signal();
    let spy = "window.watched = []; window.add = EventTarget.prototype.addEventListener;
        EventTarget.prototype.addEventListener = function (name, listener) {
            watched.push(new WeakRef(listener)); return add.call(this, name, listener) }";
    js_sys::eval(spy).unwrap();
    let call = || api.post("/").body("x").on_upload_progress(drop).abort_signal(&signal);
    for limit in [5000, 100, 100] {
        let _ = call().timeout(ms(limit)).await;
    }
    drop(select(call().into_future(), Box::pin(sleep(100))).await);
    js_sys::eval("EventTarget.prototype.addEventListener = add").unwrap();
    for _ in 0..3 {
        sleep(20).await;
        js_sys::eval("gc()").unwrap();
    }
    assert_eq!(
        js_sys::eval("[watched.length, watched.filter(it => it.deref()).length].join()").unwrap(),
        "28,0"
    );
}
