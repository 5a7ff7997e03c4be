use axios::json;
use futures::AsyncReadExt;

use crate::rig::{HALF, Log, Rig, assert_fails, ms};

on_adapters!(all:
    a_stream_yields_what_has_come,
    a_silent_stream_times_out,
    a_stream_reads_as_async_read,
    a_cut_stream_keeps_failing,
    a_rejected_status_brings_a_buffered_body,
    a_stream_is_held_to_its_limit,
    saving_leaves_a_whole_file_or_none,
    download_progress_ends_with_completion,
    events_and_lines_arrive_before_the_response_ends,
);

async fn a_stream_yields_what_has_come(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([[HALF]]));
    let mut response = api.get("/").stream().await.unwrap();
    assert_eq!(response.content_length(), Some(4));
    assert_eq!(response.chunk().await.unwrap().unwrap(), "ab");
}

#[expect(deprecated)]
async fn a_silent_stream_times_out(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([["HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n"]]));
    let mut response = api.get("/").read_timeout(ms(50)).stream().await.unwrap();
    assert_fails(response.chunk().await, "ECONNABORTED", "read timeout of 50ms exceeded");
}

async fn a_stream_reads_as_async_read(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([[HALF, "cd"]]));
    let mut text = String::new();
    api.get("/").stream().await.unwrap().read_to_string(&mut text).await.unwrap();
    assert_eq!((&*text, api.in_flight()), ("abcd", 0));
}

async fn a_cut_stream_keeps_failing(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([[HALF, {"close": true}]]));
    let mut response = api.get("/").stream().await.unwrap();
    let error = axios::Error::from(response.read_to_end(&mut Vec::new()).await.unwrap_err());
    assert_eq!((error.code(), error.status()), ("ERR_NETWORK", Some(axios::StatusCode::OK)));
    assert!(response.read(&mut [0]).await.is_err());
}

async fn a_rejected_status_brings_a_buffered_body(rig: Rig) {
    let (api, _stage) =
        rig.scripted(json!([["HTTP/1.1 404 Nope\r\nContent-Length: 4\r\n\r\ngone"]]));
    let error = assert_fails(api.get("/").stream().await, "ERR_BAD_REQUEST", "404");
    assert_eq!(error.response().unwrap().text(), "gone");
}

async fn a_stream_is_held_to_its_limit(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([["HTTP/1.1 200 OK\r\n\r\nabcdef", {"close": true}]]));
    let mut response = api.get("/").max_content_length(5).stream().await.unwrap();
    assert_fails(response.chunk().await, "ERR_BAD_RESPONSE", "maxContentLength size of 5 exceeded");
}

async fn saving_leaves_a_whole_file_or_none(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([[HALF, "cd"], [HALF, {"close": true}]]));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    assert_eq!(api.get("/").stream().await.unwrap().save(&path).await.unwrap(), 4);
    assert_fails(api.get("/").stream().await.unwrap().save(&path).await, "ERR_NETWORK", "");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "abcd");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

async fn download_progress_ends_with_completion(rig: Rig) {
    let pause = json!({"sleepMs": 150});
    let open_ended = json!(["HTTP/1.1 200 OK\r\n\r\nab", pause, "cd", {"close": true}]);
    for (reply, total) in [(json!([HALF, pause, "cd"]), Some(4)), (open_ended, None)] {
        let ((api, _stage), log) = (rig.scripted(json!([reply])), Log::new());
        api.get("/").on_download_progress(log.writer()).await.unwrap();
        let events = log.read();
        assert_eq!(events[0].total(), total);
        assert_eq!(events.iter().map(|event| event.bytes()).sum::<u64>(), 4);
        assert_eq!(
            events.iter().position(|event| event.progress() == Some(1.0)),
            Some(events.len() - 1)
        );
    }
}

async fn events_and_lines_arrive_before_the_response_ends(rig: Rig) {
    let head = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nContent-Length: 99\r\n\r\n";
    let (api, _stage) = rig.scripted(json!([[head, "data: hi\r\r"], [head, "[1]\n"]]));
    assert_eq!(api.post("/").json(&1).events().next().await.unwrap().unwrap().data(), "hi");
    assert_eq!(api.get("/").ndjson::<Vec<u8>>().next().await.unwrap(), Some(vec![1]));
}
