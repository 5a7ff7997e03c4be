use axios::layer::Retry;
use axios::{Body, Multipart, Part, json};
use futures::stream;

use crate::rig::{Log, OK, Rig, assert_fails, ms};

on_adapters!(all:
    streams_and_readers_are_sent_whole,
    a_stream_is_held_to_its_limit_and_its_declared_length,
    a_failing_stream_returns_its_own_error,
    files_and_forms_are_replayed_and_streams_are_not,
    multipart_is_written_as_browsers_write_it,
    upload_progress_completes_once_even_when_redirected,
    any_method_and_utf8_headers_get_through,
);

const AGAIN: &str = "HTTP/1.1 307 Again\r\nLocation: /next\r\nContent-Length: 0\r\n\r\n";
const BUSY: &str = "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n";

fn chunks() -> Body {
    Body::stream(stream::iter(["ab", "", "cd"].map(Ok::<_, std::io::Error>)))
}

async fn streams_and_readers_are_sent_whole(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK], [OK], [OK]]));
    api.get("/").body(chunks()).await.unwrap();
    api.put("/").body(Body::reader(&b"abcd"[..])).await.unwrap();
    api.put("/").body(chunks().with_length(4)).await.unwrap();
    let seen: Vec<_> = stage
        .seen()
        .iter()
        .map(|it| json!([it["body"], it["headers"]["content-length"]]))
        .collect();
    assert_eq!(json!(seen), json!([["abcd", null], ["abcd", null], ["abcd", "4"]]));
}

async fn a_stream_is_held_to_its_limit_and_its_declared_length(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK]]));
    assert_fails(
        api.post("/").body(chunks()).max_body_length(3).await,
        "ERR_BAD_REQUEST",
        "maxBodyLength",
    );
    assert_fails(
        api.post("/").body(chunks().with_length(5)).await,
        "ERR_IO",
        "shorter than its declared 5",
    );
    assert_fails(
        api.post("/").body(chunks().with_length(2)).await,
        "ERR_IO",
        "longer than its declared 2",
    );
    assert!(stage.seen().is_empty());
}

async fn a_failing_stream_returns_its_own_error(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([[OK]]));
    let body = Body::stream(stream::iter([Ok("ab"), Err(std::fmt::Error)]));
    let error = assert_fails(api.post("/").body(body).await, "ERR_IO", "the request body failed");
    assert!(error.downcast_ref::<std::fmt::Error>().is_some());
    assert_fails(
        api.post("/").body(Body::file("no/such/file")).await,
        "ERR_IO",
        "cannot read no/such/file",
    );
}

async fn files_and_forms_are_replayed_and_streams_are_not(rig: Rig) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "on disk").unwrap();
    let retry = Retry::new(1).delay(ms(1));
    for body in
        [Body::file(file.path()), Multipart::new().part("f", Part::file(file.path())).into()]
    {
        let (api, stage) = rig.scripted(json!([[BUSY], [AGAIN], [OK]]));
        api.put("/").body(body).retry(retry.clone()).await.unwrap();
        let seen = stage.seen();
        assert!(seen.len() == 3 && seen.iter().all(|it| it["body"] == seen[0]["body"]));
        assert!(seen[2]["body"].as_str().unwrap().contains("on disk"));
    }
    let (api, stage) = rig.scripted(json!([[AGAIN], [BUSY], [OK]]));
    assert_fails(
        api.put("/").body(chunks()).await,
        "ERR_FR_REDIRECTION_FAILURE",
        "cannot be sent again",
    );
    assert_fails(api.put("/").body(chunks()).retry(retry).await, "ERR_BAD_RESPONSE", "503");
    assert_eq!(stage.seen().len(), 2);
}

async fn multipart_is_written_as_browsers_write_it(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK], [OK]]));
    let form = Multipart::from(&json!({"o": {"k": 1}}))
        .part("a\"\r\n", Part::new(b"x".to_vec()).file_name("é\".png"));
    api.post_form("/", form).await.unwrap();
    api.patch_form("/", Multipart::new().part("s", Part::new(chunks()))).await.unwrap();
    let [sized, streamed] = &stage.seen()[..] else { panic!() };
    let b = sized["headers"]["content-type"]
        .as_str()
        .unwrap()
        .strip_prefix("multipart/form-data; boundary=")
        .unwrap();
    let expected = format!(
        "--{b}\r\nContent-Disposition: form-data; name=\"o[k]\"\r\n\r\n1\r\n\
         --{b}\r\nContent-Disposition: form-data; name=\"a%22%0D%0A\"; filename=\"é%22.png\"\r\n\
         Content-Type: image/png\r\n\r\nx\r\n--{b}--\r\n"
    );
    assert_eq!(
        (&sized["body"], &sized["headers"]["content-length"]),
        (&json!(expected), &json!(expected.len().to_string()))
    );
    assert!(
        streamed["headers"]["content-length"].is_null()
            && streamed["body"].as_str().unwrap().contains("\r\n\r\nabcd\r\n")
    );
}

async fn upload_progress_completes_once_even_when_redirected(rig: Rig) {
    let ((api, _stage), log) = (rig.scripted(json!([[AGAIN], [OK]])), Log::new());
    api.post("/").body(vec![b'x'; 300_000]).on_upload_progress(log.writer()).await.unwrap();
    let events = log.read();
    assert!(events.len() >= 2 && events.iter().all(|event| event.total() == Some(300_000)));
    assert_eq!(events.iter().position(|event| event.loaded() == 300_000), Some(events.len() - 1));
}

async fn any_method_and_utf8_headers_get_through(rig: Rig) {
    let (api, stage) =
        rig.scripted(json!([["HTTP/1.1 299 Fine\r\nX-Name: Zoë\r\nContent-Length: 0\r\n\r\n"]]));
    let response = api.get("/").method("frobnicate").header("x-name", "Åsa").await.unwrap();
    assert_eq!((response.status().as_u16(), response.header("x-name")), (299, Some("Zoë")));
    assert_eq!(response.header("content-type"), None);
    assert_eq!(
        (&stage.seen()[0]["method"], &stage.seen()[0]["headers"]["x-name"]),
        (&json!("FROBNICATE"), &json!("Åsa"))
    );
}
