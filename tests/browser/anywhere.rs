//! Tests that must pass in every JavaScript host, on both XHR and fetch.

use axios::layer::{Duplicates, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::{Body, Multipart, Part, json};
use futures::TryStreamExt;
use wasm_bindgen_futures::JsFuture;
use wasm_bindgen_test::wasm_bindgen_test as test;
use web_sys::{Blob, File, FilePropertyBag, FormData};

use crate::stage::{HALF, OK, assert_fails, log, ms, scripted};

fn file() -> File {
    let options = FilePropertyBag::new();
    options.set_type("image/png");
    File::new_with_str_sequence_and_options(
        &js_sys::Array::of1(&"pixels".into()),
        "é.png",
        &options,
    )
    .unwrap()
}

#[test]
async fn status_text_headers_and_the_final_url_come_back() {
    let moved = "HTTP/1.1 302 Found\r\nLocation: /there\r\nContent-Length: 0\r\n\r\n";
    let reply = "HTTP/1.1 201 Made It\r\nX-A: b: c\r\nX-Name: Zoë\r\nContent-Length: 0\r\n\r\n";
    let (api, stage) = scripted(json!([[moved], [reply], [moved], [reply]])).await;
    let expected = ("Made It", Some("b: c"), Some("Zoë"), format!("{}/there", stage.url()));
    let it = api.get("/").await.unwrap();
    assert_eq!(
        (it.status_text(), it.header("x-a"), it.header("x-name"), it.url().to_string()),
        expected
    );
    let it = api.get("/").stream().await.unwrap();
    assert_eq!(
        (it.status_text(), it.header("x-a"), it.header("x-name"), it.url().to_string()),
        expected
    );
}

#[test]
async fn an_unknown_download_total_is_none_until_the_end() {
    let open_ended = json!(["HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n\r\nab", {"sleepMs": 400}, "cd", {"close": true}]);
    for (reply, total) in [(json!([HALF, {"sleepMs": 400}, "cd"]), Some(4)), (open_ended, None)] {
        let ((api, _), (events, report)) = (scripted(json!([reply])).await, log());
        api.get("/").on_download_progress(report).await.unwrap();
        let events = events.borrow();
        assert_eq!(events[0].total(), total);
        assert_eq!(events.iter().position(|it| it.progress() == Some(1.0)), Some(events.len() - 1));
    }
}

#[test]
async fn bytes_streams_and_utf8_headers_are_sent() {
    let (api, stage) = scripted(json!([[OK], [OK]])).await;
    api.put("/").body(b"a\0b".to_vec()).header("x-name", "Åsa").await.unwrap();
    api.put("/").body(Body::reader(&b"a\0b"[..])).header("x-name", "Åsa").await.unwrap();
    let seen = &stage.state().await["seen"];
    assert!(
        [0, 1].iter().all(|&n| seen[n]["body"] == "a\0b" && seen[n]["headers"]["x-name"] == "Åsa")
    );
}

#[test]
async fn a_file_or_a_blob_is_sent_with_its_own_type() {
    let (api, stage) = scripted(json!([[OK], [OK]])).await;
    api.post("/").body(file()).await.unwrap();
    api.post("/").body(Blob::from(file())).await.unwrap();
    let seen = &stage.state().await["seen"];
    assert!(
        [0, 1]
            .iter()
            .all(|&n| seen[n]["body"] == "pixels"
                && seen[n]["headers"]["content-type"] == "image/png")
    );
}

#[test]
async fn the_browser_writes_the_boundary_of_its_own_form() {
    let ((api, stage), form) = (scripted(json!([[OK]])).await, FormData::new().unwrap());
    form.append_with_blob("photo", &file()).unwrap();
    api.post("/").header("content-type", "multipart/form-data").body(form).await.unwrap();
    let seen = stage.first().await;
    let boundary =
        seen["headers"]["content-type"].as_str().unwrap().split_once("boundary=").unwrap().1;
    assert!(seen["body"].as_str().unwrap().starts_with(&format!("--{boundary}\r\n")));
}

#[test]
async fn our_form_may_hold_a_file_and_is_read_back_by_the_browser() {
    let (api, stage) = scripted(json!([[OK]])).await;
    api.post_form(
        "/",
        Multipart::new().text("a", "é").part("f", Part::new(file()).file_name("p\".png")),
    )
    .await
    .unwrap();
    let seen = stage.first().await;
    let script = format!(
        "new Response({}, {{headers: {{'content-type': {}}}}}).formData()
            .then(async form => [form.get('a'), form.get('f').name, await form.get('f').text()].join())",
        seen["body"], seen["headers"]["content-type"]
    );
    assert_eq!(
        JsFuture::from(js_sys::Promise::from(js_sys::eval(&script).unwrap())).await.unwrap(),
        // Node's multipart parser decodes the `%22` in the file name, and Chromium's does not.
        if js_sys::eval("'process' in globalThis").unwrap() == true {
            "é,p\".png,pixels"
        } else {
            "é,p%22.png,pixels"
        }
    );
}

#[test]
async fn a_stream_yields_exact_bytes_as_they_arrive_and_aborts_when_dropped() {
    let head = HALF.strip_suffix("ab").unwrap();
    let (api, stage) = scripted(json!([[head, {"base64": "//4A"}]])).await;
    let mut response = api.get("/").stream().await.unwrap();
    assert_eq!(response.chunk().await.unwrap().unwrap(), &b"\xFF\xFE\0"[..]);
    drop(response);
    stage.until_unfinished(0).await;
}

#[test]
async fn a_cut_stream_is_an_error() {
    let (api, _) = scripted(json!([[HALF, {"sleepMs": 100}, {"close": true}]])).await;
    assert_fails(
        api.get("/").stream().await.unwrap().try_collect::<Vec<_>>().await,
        "ERR_NETWORK",
        "",
    );
}

#[test]
async fn interceptors_may_hold_values_that_are_not_send_and_errors_still_are() {
    let ((api, _), (statuses, note)) = (scripted(json!([[OK]])).await, log());
    api.interceptors().response().add_async(move |response| {
        note(response.status());
        let local = std::rc::Rc::new(response);
        async move { Err(axios::Error::custom(local.text())) }
    });
    let error: Box<dyn std::error::Error + Send + Sync> = api.get("/").await.unwrap_err().into();
    assert_eq!((error.to_string(), statuses.borrow().len()), ("ok".to_owned(), 1));
}

#[test]
async fn retry_replays_a_blob() {
    let (api, stage) =
        scripted(json!([["HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n"], [OK]])).await;
    api.put("/").body(file()).retry(Retry::new(1).delay(ms(10))).await.unwrap();
    assert_eq!(stage.state().await["seen"][1]["body"], "pixels");
}

#[test]
async fn duplicates_share_or_supersede() {
    let (api, stage) = scripted(json!([[OK], [OK], [OK]])).await;
    axios::all(vec![api.get("/").duplicates(Duplicates::share()); 5]).await.unwrap();
    assert_eq!(stage.state().await["seen"].as_array().unwrap().len(), 1);
    let latest = || api.get("/").duplicates(Duplicates::latest_wins()).into_future();
    let (earlier, later) = futures::join!(latest(), latest());
    assert!(earlier.unwrap_err().is_cancel() && later.is_ok());
}

#[test]
async fn events_come_from_a_post_and_resume() {
    let head = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n";
    let (api, stage) = scripted(
        json!([[head, "retry: 10\nid: 7\ndata: a\n\n", {"close": true}], [head, "data: b\n\n"]]),
    )
    .await;
    let mut events = api.post("/").json(&1).events().reconnect(1);
    for data in ["a", "b"] {
        assert_eq!(events.next().await.unwrap().unwrap().data(), data);
    }
    assert_eq!(stage.state().await["seen"][1]["headers"]["last-event-id"], "7");
}

#[test]
async fn the_mock_and_its_clock_work_here_too() {
    let mock = MockAdapter::new();
    mock.on_get("/a").reply(MockReply::new(302).header("location", "b"));
    mock.on_get("/b").reply(MockReply::timeout());
    assert_fails(
        axios::get("/a").adapter(mock.clone()).timeout(ms(3_600_000)).await,
        "ECONNABORTED",
        "3600000ms",
    );
    assert_eq!((mock.history().len(), mock.clock().elapsed()), (2, ms(3_600_000)));
}

#[cfg(feature = "har")]
#[test]
async fn a_cassette_replays_from_bytes() {
    let cassette = axios::mock::Cassette::from_bytes(include_bytes!("../data/cassette-v1.har"));
    let call = axios::post("https://api.test/a").body(Multipart::new().text("k", "v"));
    assert_eq!(call.adapter(cassette.unwrap()).await.unwrap().data()["id"], 1);
}

#[cfg(feature = "cache")]
#[test]
async fn the_memory_cache_serves_responses_but_not_for_a_url_that_redirected() {
    let moved = "HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 0\r\n\r\n";
    let lasting = OK.replace("OK", "OK\r\nCache-Control: max-age=60");
    let (api, _) = scripted(json!([[lasting], [moved], [lasting]])).await;
    let api = api.create().hop_layer(axios::cache::Cache::in_memory(1 << 20)).build().unwrap();
    axios::all((api.get("/"), api.get("/"), api.get("/"))).await.unwrap();
    api.get("/a").await.unwrap();
    let stored = |path| api.get(path).extension(axios::cache::CacheMode::OnlyStored);
    assert_eq!(stored("/").await.unwrap().text(), "ok");
    assert_fails(stored("/a").await, "ERR_BAD_RESPONSE", "504");
}

#[test]
async fn a_stall_and_a_total_timeout_end_a_silent_exchange_and_keep_its_head() {
    let (api, _stage) = scripted(json!([[HALF], [HALF], [{"sleepMs": 60_000}]])).await;
    for (call, words, status) in [
        (api.post("/").stall_timeout(ms(1500)), "stall timeout", Some(200)),
        (api.post("/").total_timeout(ms(1500)), "total timeout", Some(200)),
        (api.post("/").stall_timeout(ms(1500)), "stall timeout", None),
    ] {
        let error = assert_fails(call.await, "ECONNABORTED", words);
        assert_eq!(error.status().map(|status| status.as_u16()), status);
    }
}

#[test]
async fn a_shutdown_cancels_a_call_that_outlasts_it() {
    let (api, stage) = scripted(json!([[HALF]])).await;
    let shutdown = async {
        stage.until_unfinished(1).await;
        api.shutdown(ms(10)).await;
    };
    assert_fails(futures::join!(api.get("/").send(), shutdown).0, "ERR_CANCELED", "shut down");
    stage.until_unfinished(0).await;
}

#[test]
async fn base64_carries_any_byte() {
    let (api, stage) = scripted(json!([[OK]])).await;
    api.get("/").basic_auth("Zoë", "密").await.unwrap();
    assert_eq!(stage.state().await["seen"][0]["headers"]["authorization"], "Basic Wm/Dqzrlr4Y=");
    assert_eq!(
        axios::get("data:;base64,AP%2B%20A/w").await.unwrap().bytes()[..],
        [0, 255, 128, 255]
    );
    assert_fails(axios::get("data:;base64,é").await, "ERR_INVALID_URL", "base64");
}
