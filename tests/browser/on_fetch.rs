//! Tests specific to the fetch adapter, for every JavaScript host.

use axios::{ResponseType, json};
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{HALF, assert_fails, ms, scripted};

#[test]
async fn what_fetch_cannot_do_is_rejected() {
    let (api, stage) = scripted(json!([])).await;
    for (call, option) in [
        (api.post("/").body("x").on_upload_progress(drop), "upload progress"),
        (api.get("/").response_type(ResponseType::Document), "document"),
        (api.get("/").decompress(false), "decompress"),
        (api.post("/").body("x").max_rate(1, 1), "maxRate"),
        (api.get("/").header("host", "a.test"), "header host"),
        (api.get("/").no_proxy(), "proxy"),
        (api.post("/").body(vec![0; 100_000]).stall_timeout(ms(1000)), "stallTimeout"),
    ] {
        assert!(
            assert_fails(call.await, "ERR_NOT_SUPPORT", option).message().contains("fetch adapter")
        );
    }
    assert!(stage.first().await.is_null());
}

#[test]
#[expect(deprecated)]
async fn a_read_timeout_holds_for_a_buffered_body() {
    let (api, stage) = scripted(json!([[HALF]])).await;
    assert_fails(api.get("/").read_timeout(ms(100)).await, "ECONNABORTED", "read timeout");
    stage.until_unfinished(0).await;
}

#[test]
async fn a_head_keeps_its_coding_and_length() {
    let head = "HTTP/1.1 200 OK\r\nAccess-Control-Expose-Headers: *\r\nContent-Encoding: gzip\r\nContent-Length: 7\r\n\r\n";
    let (api, _stage) = scripted(json!([[head]])).await;
    let response = api.head("/").await.unwrap();
    assert_eq!(
        ["content-encoding", "content-length"].map(|name| response.header(name)),
        [Some("gzip"), Some("7")]
    );
}
