use axios::mock::MockReply;
use axios::{Config, Response, Stage, json};
use serde::Deserialize;

use crate::rig::{assert_fails, mocked, ms};

async fn answer(config: Config, content_type: &str, body: &[u8]) -> Response {
    let (api, mock) = mocked();
    mock.on_get("/")
        .reply(MockReply::new(200).header("content-type", content_type).body(body.to_vec()));
    api.request(config).await.unwrap()
}

async fn json_of(body: &str) -> Response {
    answer(Config::new(), "application/json", body.as_bytes()).await
}

#[tokio::test]
async fn a_response_tells_where_it_came_from() {
    let (api, mock) = mocked();
    mock.on_put("/a").reply(MockReply::new(201).status_text("Made").delay(ms(250)));
    let response = api.put("/a").param("q", 1).header("x-a", "b").await.unwrap();
    assert_eq!((response.status_text(), response.elapsed()), ("Made", ms(250)));
    assert_eq!(response.url(), "https://api.test/a?q=1");
    assert_eq!(response.request().headers()["x-a"], "b");
    assert_eq!(
        (response.config().get_url(), response.config().get_base_url()),
        (Some("/a"), Some("https://api.test"))
    );
}

#[tokio::test]
async fn an_empty_body_is_unit_or_none() {
    let response = json_of(" \r\n").await;
    assert_eq!(
        (response.json::<()>().unwrap(), response.json::<Option<u8>>().unwrap()),
        ((), None)
    );
    assert_fails(response.json::<Vec<u8>>(), "ERR_BAD_RESPONSE", "is empty");
}

#[tokio::test]
async fn json_can_borrow_strings_and_read_128_bit_integers() {
    #[derive(Debug, Deserialize)]
    struct User<'a> {
        id: u128,
        name: &'a str,
    }
    let response = json_of(r#"[{"id": 66586996784036620221, "name": "a"}]"#).await;
    let users: Vec<User> = response.json().unwrap();
    assert_eq!((users[0].id, users[0].name), (66_586_996_784_036_620_221, "a"));
}

#[tokio::test]
async fn a_typed_error_names_the_path_and_the_type_but_not_the_value() {
    let response = json_of(r#"{"users": [{"id": 1}, {"id": "secret, expected x"}]}"#).await;
    let result = response
        .json::<std::collections::HashMap<String, Vec<std::collections::HashMap<String, u8>>>>();
    let error = assert_fails(
        result,
        "ERR_BAD_RESPONSE",
        "at users[1].id: invalid type: string, expected u8",
    );
    assert_eq!(error.response().unwrap().bytes(), response.bytes());
}

#[tokio::test]
async fn trailing_content_after_json_is_an_error() {
    assert_fails(json_of("1 2").await.json::<u8>(), "ERR_BAD_RESPONSE", "not valid JSON");
}

#[tokio::test]
async fn json_nested_too_deep_is_rejected_and_stays_text() {
    let deep = format!("{}{}", "[".repeat(200_000), "]".repeat(200_000));
    let response = json_of(&deep).await;
    assert_fails(response.json::<axios::Value>(), "ERR_BAD_RESPONSE", "recursion limit");
    assert_eq!(*response.data(), deep);
    let (api, mock) = mocked();
    mock.on_get("/").reply((200, deep));
    assert_fails(
        api.get("/").response_type(axios::ResponseType::Json).await,
        "ERR_BAD_RESPONSE",
        "recursion limit",
    );
}

#[tokio::test]
async fn text_follows_the_mark_then_the_option_then_the_charset() {
    let plain = Config::new;
    let forced = || Config::new().response_encoding("latin1");
    for (config, content_type, body, text) in [
        (forced(), "text/plain; charset=gbk", &b"\xEF\xBB\xBF\xC3\xA9"[..], "é"),
        (forced(), "text/plain; charset=utf-8", b"\xE9", "é"),
        (plain(), "text/plain; charset=\"Shift_JIS\"", b"\x93\xFA", "日"),
        (plain(), "text/plain; charset=nonsense", b"\xC3\xA9", "é"),
        (plain(), "text/plain", b"\xFE\xFF\x00\xE9", "é"),
        (plain(), "text/plain", b"a\xFF", "a\u{FFFD}"),
    ] {
        assert_eq!(answer(config, content_type, body).await.text(), text);
    }
}

#[tokio::test]
async fn json_follows_the_charset_until_the_body_is_replaced() {
    let latin = answer(Config::new(), "application/json; charset=latin1", b"\"\xE9\"").await;
    assert_eq!(latin.json::<String>().unwrap(), "é");
    assert_eq!(latin.with_body("\"ü\"").json::<String>().unwrap(), "ü");
}

#[tokio::test]
async fn scalars_are_parsed_only_under_a_json_type() {
    for (content_type, data) in [
        ("application/problem+json", json!(12)),
        ("Application/JSON; v=1", json!(12)),
        ("text/html", json!("12")),
    ] {
        assert_eq!(*answer(Config::new(), content_type, b"12").await.data(), data);
    }
}

#[tokio::test]
async fn an_error_tells_how_far_the_call_got() {
    let (api, mock) = mocked();
    mock.on_get("/").reply_sequence([
        MockReply::refused(),
        MockReply::network_error(),
        MockReply::new(404),
    ]);
    for stage in [Stage::NotSent, Stage::Sent, Stage::Responded] {
        let error = api.get("/").await.unwrap_err();
        assert!(error.stage() == stage && error.request().is_some() && error.config().is_some());
    }
}

#[tokio::test]
async fn an_error_serializes_as_in_axios() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(404);
    assert_eq!(
        json!(api.get("/").timeout(ms(5)).await.unwrap_err()),
        json!({
            "message": "Request failed with status code 404", "name": "AxiosError", "code": "ERR_BAD_REQUEST", "status": 404,
            "config": {"url": "/", "method": "get", "baseURL": "https://api.test", "timeout": 5},
        })
    );
}

#[tokio::test]
async fn validate_status_can_accept_a_404() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(404);
    assert_eq!(api.get("/").validate_status(|status| status == 404).await.unwrap().status(), 404);
}

#[tokio::test]
async fn into_text_decodes_and_into_bytes_does_not() {
    let response = crate::rig::answering("text/plain; charset=latin1", b"caf\xe9").await.unwrap();
    assert_eq!(response.clone().into_text(), "café");
    assert_eq!(response.into_bytes(), b"caf\xe9"[..]);
}
