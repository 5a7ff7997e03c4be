//! A request's headers.

use axios::{Config, Multipart, json};

use crate::rig::{assert_fails, mocked, mocked_with};

#[tokio::test]
async fn white_space_around_a_value_is_trimmed() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(200);
    for value in ["t\n", "t\r\n", " \tt ", "\nt\n\n"] {
        let from_json = Config::from_json(json!({"headers": {"x-b": value}}).to_string()).unwrap();
        api.request(from_json).url("/").header("x-a", value).bearer_auth(value).await.unwrap();
        let seen = mock.history().pop().unwrap();
        assert_eq!(
            ["x-a", "x-b", "authorization"].map(|name| seen.header(name)),
            ["t", "t", "Bearer t"].map(Some)
        );
    }
}

#[tokio::test]
async fn a_line_break_or_nul_inside_a_value_is_rejected() {
    let (api, _mock) = mocked();
    for value in ["a\nb", "a\r\nX-B: b", "a\0"] {
        assert_fails(api.get("/").header("x-a", value).await, "ERR_BAD_OPTION_VALUE", "x-a");
        assert_fails(
            api.get("/").bearer_auth(value).await,
            "ERR_BAD_OPTION_VALUE",
            "authorization",
        );
    }
}

#[tokio::test]
async fn a_default_content_type_stands_unless_it_would_mislabel_the_body() {
    for (default, on_json) in [
        ("application/vnd.api+json", "application/vnd.api+json"),
        ("text/plain", "text/plain"),
        ("application/x-www-form-urlencoded", "application/json"),
        ("multipart/form-data", "application/json"),
    ] {
        let (api, mock) = mocked_with(|builder| builder.header("content-type", default));
        mock.on_any("/").reply(200);
        for (call, sent) in [(api.get("/"), default), (api.post("/").json(&[1]), on_json)] {
            assert_eq!(call.await.unwrap().request().headers()["content-type"], sent);
        }
    }
}

#[tokio::test]
async fn a_multipart_type_keeps_its_parameters_and_gets_the_forms_boundary() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    for (given, kept) in [
        ("multipart/related", "multipart/related"),
        (
            r#"multipart/related; type="a/b;c"; start=X"#,
            r#"multipart/related; type="a/b;c"; start=X"#,
        ),
        ("Multipart/Mixed; Boundary=mine; charset=utf-8", "multipart/mixed; charset=utf-8"),
        ("application/json", "multipart/form-data"),
    ] {
        api.post("/")
            .header("content-type", given)
            .body(Multipart::new().text("a", "1"))
            .await
            .unwrap();
        let seen = mock.history().pop().unwrap();
        let (label, boundary) =
            seen.header("content-type").unwrap().split_once("; boundary=").unwrap();
        assert_eq!(
            (label, seen.bytes().starts_with(format!("--{boundary}\r\n").as_bytes())),
            (kept, true)
        );
    }
}

#[tokio::test]
async fn a_param_or_a_header_can_be_repeated() {
    let (api, mock) =
        mocked_with(|builder| builder.param("id", 0).header("x-a", "default").user_agent("me/1"));
    mock.on_any("/").reply(200);
    for (call, query, headers) in [
        (
            api.get("/").append_param("id", 1).param("b", 2).append_param("id", 3),
            "id=1&id=3&b=2",
            vec!["default"],
        ),
        (
            api.get("/").append_param("id", 1).append_param("id", 2).param("id", 3),
            "id=3",
            vec!["default"],
        ),
        (api.get("/").header("x-a", 1).append_header("X-A", 2), "id=0", vec!["1", "2"]),
        (api.get("/").remove_header("x-a").append_header("x-a", 2), "id=0", vec!["2"]),
    ] {
        let response = tokio::spawn(call.send()).await.unwrap().unwrap();
        let sent = response.request().headers();
        assert_eq!(
            (response.url().query(), sent["user-agent"].as_bytes()),
            (Some(query), &b"me/1"[..])
        );
        assert_eq!(sent.get_all("x-a").iter().collect::<Vec<_>>(), headers);
    }
}

#[tokio::test]
async fn a_body_can_be_a_byte_string_or_a_borrowed_string() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    let text = "text".to_owned();
    for call in [api.post("/").body(b"text"), api.post("/").body(&text)] {
        assert_eq!(call.await.unwrap().request().body().as_bytes().unwrap(), "text");
    }
}

#[test]
fn a_configs_headers_print_no_credential() {
    let config =
        axios::Config::new().header("authorization", "secret").header("cookie", "a=secret");
    let config =
        config.header("x-own", "secret").sensitive_headers(["x-own"]).header("x-team", "core");
    let printed = format!("{:?}", config.get_headers());
    assert!(printed.contains("core") && !printed.contains("secret"), "{printed}");
}

#[tokio::test]
async fn a_common_header_is_sent_with_every_method_that_does_not_override_it() {
    let (api, mock) = crate::rig::mocked_with(|api| {
        api.header_for("post", "x", "own").header_for("common", "x", "all")
    });
    mock.on_any("/").reply(200);
    api.get("/").await.unwrap();
    api.post("/").await.unwrap();
    assert_eq!(crate::rig::sent_header(&mock, "x"), ["all", "own"]);
}
