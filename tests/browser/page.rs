//! XHR tests that need a `document`.

use axios::mock::MockAdapter;
use axios::{RequestBuilder, ResponseType, json};
use futures::future::select;
use wasm_bindgen_test::wasm_bindgen_test as test;
use web_sys::AbortController;

use crate::aborting::ended;
use crate::sdk::{Notes, NotesError};
use crate::stage::{OK, assert_fails, ms, scripted, sleep};

fn set_cookie(cookie: &str) {
    js_sys::eval(&format!("document.cookie = '{cookie}'")).unwrap();
}

/// Returns the header value passed to `setRequestHeader`. The page's own server does not record requests.
async fn header_given(call: RequestBuilder, name: &str) -> Option<String> {
    let spy = "window.given = {}; window.set = XMLHttpRequest.prototype.setRequestHeader;
        XMLHttpRequest.prototype.setRequestHeader = function (name, value) { given[name] = value; set.call(this, name, value) }";
    js_sys::eval(spy).unwrap();
    call.validate_status(|_| true).await.unwrap();
    js_sys::eval(&format!("XMLHttpRequest.prototype.setRequestHeader = set; given['{name}']"))
        .unwrap()
        .as_string()
}

#[test]
async fn xsrf_is_sent_to_the_same_origin_only_unless_configured_otherwise() {
    let (other, _) = scripted(json!([[OK], [OK]])).await;
    set_cookie("XSRF-TOKEN=a%3Db");
    for (call, sent) in [
        (axios::get("/"), true),
        (axios::get("/").with_xsrf_token(false), false),
        (other.get("/").with_credentials(true), false),
        (other.get("/").with_xsrf_token(true), true),
    ] {
        assert_eq!(header_given(call, "x-xsrf-token").await.as_deref(), sent.then_some("a=b"));
    }
    set_cookie("XSRF-TOKEN=; max-age=0");
}

#[test]
async fn a_base_element_moves_relative_urls_but_not_the_xsrf_token() {
    let (_, stage) = scripted(json!([[OK]])).await;
    set_cookie("XSRF-TOKEN=t");
    js_sys::eval(&format!(
        "document.head.appendChild(document.createElement('base')).href = '{}/v2/'",
        stage.url()
    ))
    .unwrap();
    axios::get("a").await.unwrap();
    js_sys::eval("document.querySelector('base').remove()").unwrap();
    set_cookie("XSRF-TOKEN=; max-age=0");
    let seen = stage.first().await;
    assert!(seen["target"] == "/v2/a" && seen["headers"]["x-xsrf-token"].is_null());
}

#[test]
async fn the_header_block_survives_any_text() {
    // A seeded fuzz test of the XHR response header parser, the only parser that runs only in a browser.
    let fake = "window.real = XMLHttpRequest.prototype.getAllResponseHeaders; window.seed = 1;
        const pieces = ['\\r\\n', '\\n', '\\r', ':', ' ', '\\t', 'a', 'B', '\\0', 'é', '日', '\\ud800', 'content-length', '-1'];
        const piece = () => pieces[(seed = seed * 48271 % 2147483647) % pieces.length];
        XMLHttpRequest.prototype.getAllResponseHeaders = () => Array.from({length: 20000}, piece).join('') + '\\r\\nlast: kept\\r\\n'";
    js_sys::eval(fake).unwrap();
    let mut kept = 0;
    for _ in 0..50 {
        kept += usize::from(axios::get("/").await.unwrap().header("last") == Some("kept"));
    }
    js_sys::eval("XMLHttpRequest.prototype.getAllResponseHeaders = real").unwrap();
    assert_eq!(kept, 50);
}

#[test]
async fn xsrf_names_can_be_changed() {
    set_cookie("csrf=t");
    let call = axios::get("/").xsrf_cookie_name("csrf").xsrf_header_name("X-CSRF");
    assert_eq!(header_given(call, "x-csrf").await.as_deref(), Some("t"));
    set_cookie("csrf=; max-age=0");
}

#[test]
async fn cookies_cross_origins_only_with_credentials() {
    let (api, stage) = scripted(json!([[OK], [OK], [OK], [OK]])).await;
    set_cookie("session=1");
    for with in [false, true] {
        api.get("/").with_credentials(with).await.unwrap();
        api.get("/").with_credentials(with).stream().await.unwrap();
    }
    set_cookie("session=; max-age=0");
    let seen = &stage.state().await["seen"];
    assert_eq!(
        json!([0, 1, 2, 3].map(|n| &seen[n]["headers"]["cookie"])),
        json!([null, null, "session=1", "session=1"])
    );
}

#[test]
async fn a_document_is_parsed_by_the_browser() {
    let (api, _) = scripted(json!([["HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<title>Hi</title>", {"close": true}]])).await;
    assert_eq!(
        api.get("/")
            .response_type(ResponseType::Document)
            .await
            .unwrap()
            .document()
            .unwrap()
            .title(),
        "Hi"
    );
}

#[test]
async fn the_example_sdk_runs_unchanged_on_xhr_and_on_the_mock() {
    let reply = |status: u16, body: &str| {
        json!([format!("HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n{body}", body.len())])
    };
    let note = r#"{"id": 1, "text": "hi"}"#;
    let (_, stage) =
        scripted(json!([reply(401, ""), reply(200, r#"{"access_token": "t"}"#), reply(201, note)]))
            .await;
    assert_eq!(
        Notes::new(axios::builder().base_url(stage.url()), "key")
            .unwrap()
            .add("hi")
            .await
            .unwrap()
            .id,
        1
    );
    assert_eq!(stage.state().await["seen"][2]["headers"]["authorization"], "Bearer t");

    let mock = MockAdapter::new();
    mock.on_get("/notes/{id}").reply(404);
    let notes = Notes::new(axios::builder().base_url("/v1").adapter(mock), "key").unwrap();
    assert!(matches!(notes.get(9).await, Err(NotesError::Missing(9))));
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
        "36,0"
    );
}
