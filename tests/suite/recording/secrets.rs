use axios::{Config, Multipart};

use super::*;
use crate::rig::*;

#[tokio::test]
async fn a_requests_secret_is_not_written_and_matches_any_other() {
    let ways: [fn(&str) -> Config; 13] = [
        |secret| Config::new().bearer_auth(secret),
        |secret| Config::new().header("cookie", format!("a=1; b={secret}")),
        |secret| Config::new().header("X-Api-Key", secret),
        |secret| Config::new().header("x-who", secret).sensitive_headers(["x-who"]),
        |secret| Config::new().header("referer", format!("https://a.test/?access_token={secret}")),
        |secret| Config::new().param("apiKey", secret).param("page", 2),
        |secret| Config::new().param("back", format!("https://a.test/?token={secret}")),
        |secret| Config::new().form(&[("user[password]", secret), ("a", "1")]),
        |secret| {
            Config::new().json(&json!({"a": [{"client_secret": secret}], "password": secret.len()}))
        },
        |secret| Config::new().json(&json!({"credentials": {"a": [secret]}, "b": 1})),
        |secret| {
            Config::new().body(
                Multipart::new()
                    .text("password", secret.to_owned())
                    .part("f", axios::Part::new(vec![0xFF])),
            )
        },
        |secret| {
            Config::new().body(Multipart::new().text("meta", json!({"token": secret}).to_string()))
        },
        |secret| Config::new().body(format!("<a:Password>{secret}</a:Password>")),
    ];
    for (index, with) in ways.into_iter().enumerate() {
        // "hush" is too short to be redacted by searching for its value alone.
        let file = record([200.into()], async |api| {
            drop(api.request(with("hush").url("/x").method("post")).await.unwrap())
        })
        .await;
        let sent = serde_json::from_str::<Value>(&file).unwrap()["log"]["entries"][0]["request"]["postData"].clone();
        let binary = base64::Engine::decode(
            &base64::prelude::BASE64_STANDARD,
            sent["text"].as_str().unwrap_or(""),
        )
        .unwrap_or_default();
        assert!(
            !file.contains("hush") && !String::from_utf8_lossy(&binary).contains("hush"),
            "{file}"
        );
        let replayed = client(&Cassette::from_bytes(file).unwrap())
            .request(with("another").url("/x").method("post"))
            .await;
        assert!(replayed.is_ok(), "{index}: {replayed:?}");
    }
}

#[tokio::test]
async fn a_response_loses_its_secrets_and_nothing_else() {
    for (body, replayed) in [
        (
            r#"{ "access_token" : "a\"b", "token_type": "Bearer", "id": 12345678901234567890123 }"#,
            r#"{ "access_token" : "REDACTED-1", "token_type": "Bearer", "id": 12345678901234567890123 }"#,
        ),
        (
            r#"{"passcode": 1234, "token": null, "key": "A-1", "nextPageToken": "p2"}"#,
            r#"{"passcode": 0, "token": null, "key": "A-1", "nextPageToken": "p2"}"#,
        ),
        (
            r#"{"next": "https:\/\/a.test\/?api_key=1\u0026p=2"}"#,
            r#"{"next": "https://a.test/?api_key=REDACTED-1&p=2"}"#,
        ),
        (r#"{"data": "{\"password\": \"x\"}"}"#, r#"{"data": "{\"password\": \"REDACTED-1\"}"}"#),
        (
            "data: {\"jwt\":\"x\"}\n\ndata: {\"secret\":\"cu",
            "data: {\"jwt\":\"REDACTED-1\"}\n\ndata: {\"secret\":\"REDACTED-2\"",
        ),
        ("access_token=x&scope=repo", "access_token=REDACTED-1&scope=repo"),
        (
            "see postgres://u:p@db and <a href=\"/?a=1&amp;sig=x\">é",
            "see postgres://REDACTED:REDACTED-2@db and <a href=\"/?a=1&amp;sig=REDACTED-1\">é",
        ),
    ] {
        let file = record([(200, body).into()], async |api| drop(api.get("/x").await)).await;
        assert_eq!(
            client(&Cassette::from_bytes(file).unwrap()).get("/x").await.unwrap().text(),
            replayed
        );
    }
}

#[tokio::test]
async fn a_redirect_with_a_secret_is_still_followed() {
    let moved = MockReply::new(302)
        .header("location", "/in?code=hush#id_token=hush")
        .header("set-cookie", "s=hush; Path=/");
    let file = record([moved, (200, "in").into()], async |api| drop(api.get("/x").await)).await;
    assert!(!file.contains("hush") && file.contains("s=REDACTED-1; Path=/"), "{file}");
    assert_eq!(client(&Cassette::from_bytes(file).unwrap()).get("/x").await.unwrap().text(), "in");
}

#[tokio::test]
async fn a_secret_is_removed_wherever_else_it_turns_up_even_earlier() {
    let replies = [
        r#"{"t": "hush/1+a"}"#,
        "hello hush/1+a at /?u=hush%2F1%2Ba",
        r#"{"secret_word": "secret", "secret": true}"#,
    ];
    let file = record(replies.map(|body| (200, body).into()), async |api| {
        api.get("/login").await.unwrap();
        api.get("/echo").bearer_auth("hush/1+a").await.unwrap();
        api.get("/basic").basic_auth("ada", "secret").await.unwrap();
    })
    .await;
    assert!(!file.contains("hush"), "{file}");
    let last = client(&Cassette::from_bytes(file).unwrap()).get("/basic").await.unwrap();
    assert_eq!(last.text(), r#"{"secret_word": "REDACTED-2", "secret": true}"#);
}

#[tokio::test]
async fn users_add_names_or_a_function() {
    let hiding = |cassette: Cassette| {
        cassette.hide(["card_number"]).hide_if(|_, value| value.starts_with("bot"))
    };
    let call = |api: Client, secret| {
        api.post(format!("/bot{secret}/pay")).json(&json!({"CardNumber": secret, "sum": 1}))
    };
    let file = record_with(hiding, [200.into()], async |api| drop(call(api, "hush").await)).await;
    assert!(!file.contains("hush"), "{file}");
    let api = client(&Cassette::from_bytes(file).unwrap());
    assert_fails(
        call(api.clone(), "x").json(&json!({"CardNumber": "x", "sum": 2})).await,
        "ERR_NOT_SUPPORT",
        "$.sum differs",
    );
    call(api, "another").await.unwrap();
}
