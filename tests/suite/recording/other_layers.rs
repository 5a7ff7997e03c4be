//! Recording and replaying calls that use other layers.

use axios::Config;
use axios::layer::TokenRefresh;

use super::*;

/// Records the calls, replays them, and returns the replay's output and the HAR file's text.
async fn replayed<T>(replies: Vec<MockReply>, calls: impl AsyncFn(Client) -> T) -> (T, String) {
    let file = record(replies, async |api| drop(calls(api).await)).await;
    let cassette = Cassette::from_bytes(&file).unwrap();
    let output = calls(client(&cassette)).await;
    cassette.verify().unwrap();
    (output, file)
}

fn slow(status: u16) -> MockReply {
    MockReply::new(status).delay(crate::rig::ms(10))
}

#[cfg(feature = "digest")]
#[tokio::test]
async fn concurrent_digest_calls_replay_and_record_nothing_derived_from_the_password() {
    let challenge = slow(401).header("www-authenticate", "Digest nonce=a, qop=auth");
    let answer = slow(200).header("authentication-info", r#"rspauth="hush", nextnonce="b""#);
    let (_, file) = replayed(vec![challenge.clone(), challenge, answer], async |api| {
        axios::all(vec![api.get("/x").digest_auth("ada", "hush"); 2]).await.unwrap()
    })
    .await;
    assert!(!file.contains("hush") && !file.contains("response=") && file.contains("nextnonce"));
}

#[tokio::test]
async fn concurrent_calls_share_one_refresh_again() {
    let replies = vec![slow(401), slow(401), slow(200).body("t"), slow(200)];
    let (answers, _) = replayed(replies, async |api| {
        let refresh =
            TokenRefresh::new(|api| async move { Ok(api.post("/token").await?.text().to_owned()) });
        axios::all(vec![api.create().token_refresh(refresh).build().unwrap().get("/x"); 2]).await
    })
    .await;
    assert_eq!(answers.unwrap().len(), 2);
}

#[tokio::test]
async fn hidden_cursors_still_differ() {
    let pages =
        [json!({"token": "a"}), json!({"token": "b"}), json!({})].map(|page| slow(200).json(&page));
    let (count, _) = replayed(pages.to_vec(), async |api| {
        let next = |page: &axios::Response| {
            Ok(page.data()["token"].as_str().map(|next| Config::new().param("token", next)))
        };
        futures::TryStreamExt::try_collect::<Vec<_>>(api.get("/x").pages_by(next))
            .await
            .unwrap()
            .len()
    })
    .await;
    assert_eq!(count, 3);
}

#[tokio::test]
async fn a_resumed_download_replays_although_a_secret_has_changed_its_length() {
    let first = MockReply::new(200)
        .header("etag", "\"1\"")
        .body(r#"{"token": "x", "#)
        .header("content-length", 22)
        .cut();
    let rest = MockReply::new(206).header("content-range", "bytes 15-21/22").body(r#""a": 1}"#);
    let (content, _) = replayed(vec![first, rest], async |api| {
        let file = tempfile::tempdir().unwrap();
        api.get("/f").download(file.path().join("f")).await.unwrap();
        std::fs::read_to_string(file.path().join("f")).unwrap()
    })
    .await;
    assert_eq!(content, r#"{"token": "REDACTED-1", "a": 1}"#);
}

#[tokio::test]
async fn long_cookies_keys_and_numbers_are_removed_from_an_echo() {
    let echo = r#"{"a": "hush-in-cookie", "b": "hush-in-a-key", "c": "123456789012345678", "d": 123456789012345678}"#;
    let (answer, file) = replayed(vec![(200, echo).into()], async |api| {
        let call = api.get("/x?key=hush-in-a-key").header("cookie", "id=hush-in-cookie");
        call.bearer_auth("123456789012345678").await.unwrap()
    })
    .await;
    assert!(
        !file.contains("hush") && !file.contains("12345678") && answer.data()["d"] == 0,
        "{file}"
    );
}
