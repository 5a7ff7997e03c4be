use std::fs;
use std::path::PathBuf;

use axios::mock::{MockAdapter, MockReply};
use axios::{CancelToken, Client, json};
use tempfile::TempDir;

use crate::rig::*;

pub(super) fn tagged(tag: u8, body: &'static str) -> MockReply {
    MockReply::new(200).header("etag", format!("\"{tag}\"")).body(body)
}

pub(super) fn first_half() -> MockReply {
    tagged(1, "abc").header("content-length", 6).cut()
}

pub(super) fn range(range: &str, body: impl Into<axios::Bytes>) -> MockReply {
    MockReply::new(206).header("content-range", format!("bytes {range}")).body(body)
}

pub(super) fn serving(
    replies: impl IntoIterator<Item = MockReply>,
) -> (Client, MockAdapter, TempDir, PathBuf) {
    let ((api, mock), folder) = (mocked(), tempfile::tempdir().unwrap());
    mock.on_any("*").reply_sequence(replies);
    let path = folder.path().join("file");
    (api, mock, folder, path)
}

#[tokio::test]
async fn a_cut_download_resumes_only_with_the_same_version() {
    let weak = MockReply::new(200).header("etag", "W/\"1\"").body("abc").cut();
    let new = || tagged(2, "uvwxyz");
    let whole_but_cut = tagged(1, "").header("transfer-encoding", "chunked").body("abc").cut();
    for (replies, ranges, content) in [
        (vec![first_half(), range("3-5/6", "def")], "- bytes=3-", "abcdef"),
        (
            vec![first_half(), range("3-3/6", "d"), range("4-5/6", "ef")],
            "- bytes=3- bytes=4-",
            "abcdef",
        ),
        (
            vec![first_half(), MockReply::refused(), range("3-5/6", "def")],
            "- bytes=3- bytes=3-",
            "abcdef",
        ),
        (vec![first_half(), 503.into(), range("3-5/6", "def")], "- bytes=3- bytes=3-", "abcdef"),
        (vec![tagged(1, "abc").cut(), range("3-5/6", "def")], "- bytes=3-", "abcdef"),
        (vec![first_half(), new()], "- bytes=3-", "uvwxyz"),
        (vec![weak, new()], "- -", "uvwxyz"),
        (
            vec![first_half(), range("3-5/6", "xyz").header("etag", "\"2\""), new()],
            "- bytes=3- -",
            "uvwxyz",
        ),
        (vec![first_half(), range("2-5/6", "cdef"), new()], "- bytes=3- -", "uvwxyz"),
        (
            vec![first_half(), range("3-5/6", "def").header("content-encoding", "gzip"), new()],
            "- bytes=3- -",
            "uvwxyz",
        ),
        (vec![first_half(), 416.into(), new()], "- bytes=3- -", "uvwxyz"),
        (
            vec![whole_but_cut, MockReply::new(416).header("content-range", "bytes */3")],
            "- bytes=3-",
            "abc",
        ),
        (vec![tagged(1, "")], "-", ""),
    ] {
        let (api, mock, folder, path) = serving(replies);
        assert_eq!(api.get("/f").download(&path).await.unwrap(), content.len() as u64);
        assert_eq!(
            (sent_header(&mock, "range").join(" "), fs::read_to_string(&path).unwrap()),
            (ranges.into(), content.into())
        );
        assert_eq!(names_in(folder.path()), ["file"]);
    }
}

#[tokio::test]
async fn a_download_that_keeps_failing_stops_and_keeps_the_old_file() {
    let unresumable = MockReply::new(200).body("abc").cut();
    for (replies, code, requests) in [
        (vec![first_half(), MockReply::network_error()], "ERR_NETWORK", 5),
        (vec![first_half()], "ERR_NETWORK", 5),
        (vec![unresumable], "ERR_NETWORK", 4),
        (vec![MockReply::refused()], "ECONNREFUSED", 1),
        (vec![first_half(), 404.into()], "ERR_BAD_REQUEST", 2),
        (vec![range("3-5/6", "def")], "ERR_BAD_RESPONSE", 4),
    ] {
        let (api, mock, _folder, path) = serving(replies);
        fs::write(&path, "old").unwrap();
        let error = assert_fails(api.get("/f").download(&path).await, code, "");
        assert!(!error.config().unwrap().get_headers().contains_key("range"));
        assert_eq!(
            (mock.history().len(), fs::read(&path).unwrap()),
            (requests, b"old".to_vec()),
            "{error}"
        );
    }
}

#[tokio::test]
async fn a_later_run_resumes_unless_it_is_for_another_url() {
    for (url, asked, reply) in
        [("/f?key=hush", "bytes=3-", range("3-5/6", "def")), ("/g", "-", tagged(1, "abcdef"))]
    {
        let (api, mock, folder, path) = serving([first_half(), 403.into(), reply]);
        api.get("/f?key=hush").download(&path).await.unwrap_err();
        assert!(
            !path.exists()
                && !fs::read_to_string(folder.path().join("file.part.json"))
                    .unwrap()
                    .contains("hush")
        );
        let progress = Log::new();
        let note = progress.writer();
        api.get(url)
            .on_download_progress(move |now| note((now.loaded(), now.total())))
            .download(&path)
            .await
            .unwrap();
        assert_eq!(
            (&*sent_header(&mock, "range")[2], fs::read(&path).unwrap()),
            (asked, b"abcdef".to_vec())
        );
        assert_eq!(
            (progress.read(), names_in(folder.path())),
            (vec![(6, Some(6))], vec!["file".to_owned()])
        );
    }
}

#[tokio::test]
async fn the_first_form_of_the_record_still_resumes_and_a_damaged_one_starts_over() {
    let record = include_str!("../../data/download-v1.part.json");
    for (record, asked, reply) in
        [(record, "\"1\"", range("3-5/6", "def")), (&record[..40], "-", tagged(1, "abcdef"))]
    {
        let (api, mock, folder, path) = serving([reply]);
        fs::write(folder.path().join("file.part.json"), record).unwrap();
        fs::write(folder.path().join("file.00000000000000a1.part"), "abc").unwrap();
        api.get("/f").download(&path).await.unwrap();
        assert_eq!(
            (sent_header(&mock, "if-range"), fs::read(&path).unwrap()),
            (vec![asked.to_owned()], b"abcdef".to_vec())
        );
    }
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn encoded_parts_are_joined_before_they_are_decoded() {
    let packed = gzip("abcdef");
    let replies = [
        tagged(1, "").body(packed[..9].to_vec()).header("content-length", packed.len()).cut(),
        range(&format!("9-{}/{}", packed.len() - 1, packed.len()), packed[9..].to_vec()),
    ];
    let (api, _, folder, path) =
        serving(replies.map(|reply| reply.header("content-encoding", "gzip")));
    assert_eq!(api.get("/f").download(&path).await.unwrap(), 6);
    assert_eq!((fs::read(&path).unwrap(), names_in(folder.path()).len()), (b"abcdef".to_vec(), 1));
}

#[tokio::test]
async fn a_cancel_or_a_drop_between_tries_keeps_what_has_come() {
    for cancels in [true, false] {
        let (api, mock, _folder, path) =
            serving([first_half(), MockReply::network_error(), range("3-5/6", "def")]);
        mock.clock().pause();
        let source = CancelToken::source();
        let mut download = api.get("/f").cancel_token(&source.token()).download(&path).send();
        drive_until(&mut download, || mock.history().len() == 2).await;
        assert_eq!(api.in_flight(), 1);
        if cancels {
            source.cancel("later");
            assert_fails((&mut download).await, "ERR_CANCELED", "later");
        }
        drop(download);
        assert_eq!((api.in_flight(), path.exists()), (0, false));
        assert_eq!(api.get("/f").download(&path).await.unwrap(), 6);
    }
}

#[tokio::test]
async fn a_download_with_a_range_header_is_rejected() {
    let (api, _mock, folder, path) = serving([first_half()]);
    assert_fails(
        api.get("/f").header("range", "bytes=1-").download(&path).await,
        "ERR_BAD_OPTION_VALUE",
        "own ranges",
    );
    assert!(names_in(folder.path()).is_empty());
}

#[tokio::test]
async fn a_download_over_max_content_length_fails() {
    let (api, _mock, _folder, path) = serving([first_half()]);
    assert_fails(
        api.get("/f").max_content_length(5).download(&path).await,
        "ERR_BAD_RESPONSE",
        "maxContentLength",
    );
}

#[tokio::test]
async fn a_download_into_a_missing_folder_fails() {
    let (api, _mock, folder, _path) = serving([first_half()]);
    assert!(
        api.get("/f")
            .download(folder.path().join("no/file"))
            .await
            .unwrap_err()
            .message()
            .contains("write")
    );
    assert!(names_in(folder.path()).is_empty());
}

#[tokio::test]
async fn a_cut_download_by_post_is_not_resumed_and_leaves_no_files() {
    let (api, mock, folder, path) = serving([first_half()]);
    // This GET leaves a partial file and its resume metadata, which the POST must also remove.
    api.get("/f").max_content_length(5).download(&path).await.unwrap_err();
    mock.reset_history();
    assert_fails(api.post("/f").download(&path).await, "ERR_NETWORK", "");
    assert_eq!((mock.history().len(), names_in(folder.path()).len()), (1, 0));
}

#[cfg(feature = "blocking")]
#[test]
fn a_blocking_download_resumes() {
    let (api, _, _folder, path) = serving([first_half(), range("3-5/6", "def")]);
    assert_eq!(api.get("/f").download(&path).blocking().unwrap(), 6);
}

async fn a_closed_socket_is_resumed(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([
        ["HTTP/1.1 200 OK\r\nETag: \"1\"\r\nContent-Length: 6\r\n\r\nab", {"close": true}],
        ["HTTP/1.1 206 Partial\r\nContent-Range: bytes 2-5/6\r\nContent-Length: 4\r\n\r\ncd", {"close": true}],
        ["HTTP/1.1 206 Partial\r\nContent-Range: bytes 4-5/6\r\nContent-Length: 2\r\n\r\nef"],
    ]));
    let folder = tempfile::tempdir().unwrap();
    api.get("/f").download(folder.path().join("file")).await.unwrap();
    assert_eq!(fs::read(folder.path().join("file")).unwrap(), b"abcdef");
}

on_adapters!(a_closed_socket_is_resumed);

#[tokio::test]
async fn it_starts_over_if_only_an_unquoted_tag_has_changed() {
    let version = |status, tag| {
        let reply = MockReply::new(status)
            .header("etag", tag)
            .header("date", "Tue, 01 Jan 2030 00:00:00 GMT");
        reply.header("last-modified", "Mon, 31 Dec 2029 00:00:00 GMT")
    };
    for is_later_run in [false, true] {
        let (api, mock) = crate::rig::mocked();
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let half = version(200, "v1").header("content-length", 6).body("XY").cut();
        if is_later_run {
            mock.on_get("/").reply_sequence([half, 403.into()]);
            api.get("/").download(&path).await.unwrap_err();
        }
        let rest = version(206, "v2").header("content-range", "bytes 2-5/6").body("cdef");
        let half = (!is_later_run)
            .then(|| version(200, "v1").header("content-length", 6).body("XY").cut());
        mock.on_get("/")
            .reply_sequence(half.into_iter().chain([rest, version(200, "v2").body("abcdef")]));
        api.get("/").download(&path).await.unwrap();
        assert_eq!(std::fs::read_to_string(path).unwrap(), "abcdef");
    }
}
