use axios::{Value, json};

use crate::rig::answering;
use crate::rig::assert_fails;

#[tokio::test]
async fn json_that_is_valid_utf8_is_utf8_under_a_servlets_label() {
    for (content_type, body, read) in [
        ("application/json; charset=ISO-8859-1", "[\"é\"]".as_bytes(), "é"),
        ("application/problem+json;charset=us-ascii", "[\"é\"]".as_bytes(), "é"),
        ("text/html; charset=latin1", "[\"é\"]".as_bytes(), "é"),
        ("application/json; charset=ISO-8859-1", b"[\"\xe9\"]", "é"),
        ("application/json; charset=koi8-r", "[\"é\"]".as_bytes(), "ц╘"),
    ] {
        let response = answering(content_type, body).await.unwrap();
        assert_eq!(
            (response.json::<Value>().unwrap(), response.data()),
            (json!([read]), &json!([read])),
            "{content_type}"
        );
    }
}

#[tokio::test]
async fn response_encoding_applies_to_json_that_is_valid_utf8() {
    let chosen = answering("application/json", "\"é\"").response_encoding("latin1").await.unwrap();
    assert_eq!(chosen.json::<String>().unwrap(), "Ã©");
}

#[tokio::test]
async fn text_follows_its_charset_even_if_it_is_valid_utf8() {
    assert_eq!(answering("text/plain; charset=latin1", "é").await.unwrap().text(), "Ã©");
}

#[tokio::test]
async fn half_a_surrogate_pair_is_a_replacement_character_wherever_json_is_read() {
    let (body, read) = (r#"{"\udc00":"a\ud83d"}"#, json!({"\u{fffd}": "a\u{fffd}"}));
    let response = answering("application/json", body).await.unwrap();
    assert_eq!(
        (&response.json::<Value>().unwrap(), response.data(), response.text()),
        (&read, &read, body)
    );
    let line = answering("application/x-ndjson", body).ndjson::<Value>().next().await;
    assert_eq!(line.unwrap().unwrap(), read);
    let event = answering("text/event-stream", format!("data: {body}\n\n")).events().next().await;
    assert_eq!(event.unwrap().unwrap().json::<Value>().unwrap(), read);
}

#[tokio::test]
async fn a_body_that_is_not_json_is_named_for_what_it_is() {
    for (content_type, body, words) in [
        ("application/json", &b"\"Jos\xe9\""[..], "not UTF-8 from byte 4"),
        ("text/html; charset=utf-8", b"\n<!doctype html>", "page; its content type is text/html"),
        ("application/json", b"<?xml", "page; its content type is application/json"),
        ("text/plain", b"502 Bad Gateway", "its content type is text/plain"),
    ] {
        let response = answering(content_type, body).await.unwrap();
        assert_fails(response.json::<String>(), "ERR_BAD_RESPONSE", words);
    }
}
