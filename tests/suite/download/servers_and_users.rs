//! Downloads from non-compliant servers, by several users, and with an expected length or checksum.

use std::fs;

use axios::mock::MockReply;
use futures::future::join;

use super::resuming::{first_half, range, serving, tagged};
use crate::rig::*;

const SHA256: &str = "BEF57EC7F53A6D40BEB640A780A639C83BC29AC8A9816F1FC6C5C6DCD93C4721";

fn whole() -> MockReply {
    tagged(1, "abcdef")
}

fn ranged(status: u16, range: &str, body: &'static str) -> MockReply {
    MockReply::new(status).header("etag", "\"1\"").header("content-range", range).body(body)
}

#[tokio::test]
async fn the_file_is_complete_whatever_the_response_to_a_range_request() {
    for (answer, goes_on, asked) in [
        (ranged(200, "bytes 3-5/6", "def"), false, "- bytes=3-"),
        (ranged(206, "bytes=3-5/6", "def"), false, "- bytes=3-"),
        (ranged(206, "bytes 0-5/6", "abcdef"), false, "- bytes=3-"),
        (ranged(206, "bytes 0-2/6", "abc"), true, "- bytes=3- bytes=3-"),
        (202.into(), true, "- bytes=3- bytes=3-"),
        (204.into(), true, "- bytes=3- bytes=3-"),
        (tagged(1, "def"), false, "- bytes=3- -"),
        (tagged(1, "").chunks(["def"], ms(0)), false, "- bytes=3- -"),
        (ranged(200, "-0.9999", "def"), false, "- bytes=3- -"),
        (ranged(206, "bytes 6-5/6", ""), false, "- bytes=3- -"),
        (ranged(206, "bytes 5-5/6", ""), false, "- bytes=3- -"),
        (ranged(416, "bytes */6", "<html>"), false, "- bytes=3- -"),
        (400.into(), false, "- bytes=3- -"),
        (412.into(), false, "- bytes=3- -"),
        (501.into(), false, "- bytes=3- -"),
    ] {
        let last = if goes_on { range("3-5/6", "def") } else { whole() };
        let (api, mock, _folder, path) = serving([first_half(), answer, last]);
        api.get("/f").download(&path).await.unwrap();
        assert_eq!(
            (&*fs::read_to_string(&path).unwrap(), &*sent_header(&mock, "range").join(" ")),
            ("abcdef", asked)
        );
    }
}

#[tokio::test]
async fn a_part_that_is_whole_is_not_stuck_on_a_404_past_its_end() {
    let (api, mock, folder, path) = serving([404.into(), whole()]);
    fs::write(
        folder.path().join("file.part.json"),
        include_str!("../../data/download-v1.part.json"),
    )
    .unwrap();
    fs::write(folder.path().join("file.00000000000000a1.part"), "abcdef").unwrap();
    api.get("/f").download(&path).await.unwrap();
    assert_eq!(sent_header(&mock, "range"), ["bytes=6-", "-"]);
}

#[tokio::test]
async fn a_server_that_asks_for_a_pause_gets_it() {
    let busy = MockReply::new(503).header("retry-after", 20);
    let (api, mock, _folder, path) = serving([first_half(), busy, range("3-5/6", "def")]);
    api.get("/f").download(&path).await.unwrap();
    assert_eq!(mock.history()[2].at(), ms(20_000));
}

#[tokio::test]
async fn a_later_run_resumes_only_for_the_same_user() {
    let signed = |key, day| format!("AWS4-HMAC-SHA256 Credential={key}/{day}/s3, Signature={day}");
    let digest = |name, nonce| format!("Digest username=\"{name}\", nonce=\"{nonce}\"");
    for (header, first, second, wanted) in [
        ("authorization", "ada".to_owned(), "ada".to_owned(), "abcdef"),
        ("authorization", "ada".to_owned(), "bob".to_owned(), "uvwxyz"),
        ("x-api-key", "ada".to_owned(), "bob".to_owned(), "uvwxyz"),
        ("cookie", "s=ada".to_owned(), "s=bob".to_owned(), "uvwxyz"),
        ("authorization", signed("ada", 1), signed("ada", 2), "abcdef"),
        ("authorization", signed("ada", 1), signed("bob", 1), "uvwxyz"),
        ("authorization", digest("ada", 1), digest("ada", 2), "abcdef"),
        ("authorization", digest("ada", 1), digest("bob", 1), "uvwxyz"),
    ] {
        let (api, _, folder, path) =
            serving([first_half(), 403.into(), range("3-5/6", "def"), tagged(1, "uvwxyz")]);
        api.get("/f").header(header, first).download(&path).await.unwrap_err();
        assert!(
            !fs::read_to_string(folder.path().join("file.part.json")).unwrap().contains("=ada")
        );
        api.get("/f").header(header, &*second).download(&path).await.unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), wanted, "{second}");
    }
}

#[tokio::test]
async fn stored_resume_metadata_is_used_only_for_the_user_that_it_names() {
    let unnamed = include_str!("../../data/download-v1.part.json");
    let named = include_str!("../../data/download-v1-users.part.json");
    for (record, wanted) in [(unnamed, "uvwxyz"), (named, "abcdef")] {
        let (api, _, folder, path) = serving([range("3-5/6", "def"), tagged(1, "uvwxyz")]);
        fs::write(folder.path().join("file.part.json"), record).unwrap();
        fs::write(folder.path().join("file.00000000000000a1.part"), "abc").unwrap();
        api.get("/f").bearer_auth("ada").download(&path).await.unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), wanted);
    }
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_download_outlasts_its_token_and_its_cookie_but_not_its_user() {
    for (switches, wanted) in [(false, "abcdef"), (true, "uvwxyz")] {
        let auth = axios::layer::TokenRefresh::new(|_| async { Ok("renewed".to_owned()) });
        auth.set_token("ada");
        let (api, mock, _folder, path) =
            serving([401.into(), range("3-5/6", "def"), tagged(1, "uvwxyz")]);
        let held = auth.clone();
        mock.on_get("/f").once().reply_with(move |_| {
            if switches {
                held.set_token("bob");
            }
            first_half().header("set-cookie", "seen=1")
        });
        let api = api.create().token_refresh(auth).cookies(true).build().unwrap();
        api.get("/f").download(&path).await.unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), wanted);
    }
}

#[tokio::test]
async fn two_downloads_to_one_path_are_each_sent_once_and_the_last_to_end_wins() {
    for second_url in ["/f", "/g"] {
        let slow = tagged(1, "").chunks(["abc"], ms(0)).chunks(["def"], ms(10));
        let (api, mock, folder, path) = serving([slow, tagged(2, "uvwxyz")]);
        mock.clock().pause();
        let second = async {
            let has_half = |name: &String| {
                let size = fs::metadata(folder.path().join(name)).map_or(0, |file| file.len());
                name.starts_with("file.") && name.ends_with(".part") && size == 3
            };
            until(|| names_in(folder.path()).iter().any(has_half)).await;
            api.get(second_url).download(&path).await.unwrap();
            mock.clock().resume();
        };
        join(api.get("/f").download(&path).send(), second).await.0.unwrap();
        assert_eq!((&*fs::read_to_string(&path).unwrap(), mock.history().len()), ("abcdef", 2));
        assert_eq!(names_in(folder.path()), ["file"]);
    }
}

#[tokio::test]
async fn a_file_that_is_not_as_expected_does_not_take_the_name() {
    let streamed = |body| tagged(1, "").chunks([body], ms(0));
    for (replies, failure) in [
        (vec![whole()], None),
        (vec![first_half(), range("3-5/6", "xyz"), whole()], None),
        (vec![tagged(1, "abcde")], Some("5 bytes, where 6")),
        (vec![streamed("abcdefg")], Some("7 bytes, where 6")),
        (vec![tagged(1, "abcxyz")], Some("SHA-256")),
    ] {
        let (api, _, folder, path) = serving(replies);
        fs::write(&path, "old").unwrap();
        let outcome = api.get("/f").download(&path).expect_length(6).expect_sha256(SHA256).await;
        match failure {
            Some(words) => drop(assert_fails(outcome, "ERR_BAD_RESPONSE", words)),
            None => assert_eq!(outcome.unwrap(), 6),
        }
        assert_eq!(
            fs::read_to_string(&path).unwrap(),
            if failure.is_some() { "old" } else { "abcdef" }
        );
        assert_eq!(names_in(folder.path()), ["file"]);
    }
}

#[tokio::test]
async fn a_malformed_expected_sha256_is_rejected() {
    let (api, _, _folder, path) = serving([whole()]);
    assert_fails(
        api.get("/f").download(&path).expect_sha256("abc").await,
        "ERR_BAD_OPTION_VALUE",
        "64",
    );
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn a_gzip_archive_stays_one_and_other_files_are_decoded() {
    let archive = gzip("abcdef");
    for (url, header, value, body, wanted) in [
        ("/f", "content-type", "application/x-gzip", &archive, &archive[..]),
        ("/f.TAR.GZ?v=1", "content-type", "application/x-tar", &archive, &archive),
        ("/f", "content-disposition", "attachment; filename=\"f.tgz\"", &archive, &archive),
        ("/f.tgz", "content-type", "application/gzip", &gzip(&archive), &archive),
        ("/f.csv", "content-type", "text/csv", &archive, b"abcdef"),
    ] {
        let reply = MockReply::new(200).header("content-encoding", "gzip").header(header, value);
        let (api, _, _folder, path) = serving([reply.body(body.clone())]);
        api.get(url).download(&path).expect_length(wanted.len() as u64).await.unwrap();
        assert_eq!(fs::read(&path).unwrap(), wanted, "{url}");
    }
}
