use std::io::{BufRead, BufReader, Write};

use axios::{Config, Multipart, json};

use crate::rig::{OK, Rig, assert_fails, mocked, mocked_with};

on_adapters!(a_junk_line_is_skipped_unless_it_frames_the_body, names_go_in_title_case_when_asked,);

async fn a_junk_line_is_skipped_unless_it_frames_the_body(rig: Rig) {
    let head = |line| {
        json!([[format!("HTTP/1.1 200 OK\r\nX-A: 1\r\n{line}\r\nContent-Length: 2\r\n\r\nok")]])
    };
    for junk in [
        "PHP Warning: x",
        "X-B: a\u{1}b",
        "X-B: a\0b",
        "stray",
        ": empty",
        "Naïve: 1",
        "HTTP/1.1 200 OK",
    ] {
        let (api, _stage) = rig.scripted(head(junk));
        let response = api.get("/").await.unwrap();
        assert_eq!(
            (response.text(), response.header("x-a"), response.headers().len()),
            ("ok", Some("1"), 2),
            "{junk:?}"
        );
    }
    for framing in ["Content-Length: 1\u{1}", "Transfer-Encoding: chunked\0", "Content-Length: 1"] {
        let (api, _stage) = rig.scripted(head(framing));
        assert_fails(api.get("/").await, "ERR_NETWORK", "");
    }
}

async fn names_go_in_title_case_when_asked(rig: Rig) {
    for (builder, wanted) in [
        (transport!(rig), "x-api-key: k"),
        (transport!(rig, .http1_title_case_headers()), "X-Api-Key: k"),
    ] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let server = std::thread::spawn(move || {
            let (mut socket, _) = listener.accept().unwrap();
            let lines = BufReader::new(&socket).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            socket.write_all(OK.as_bytes()).unwrap();
            head
        });
        builder.build().unwrap().get(url).header("X-API-KEY", "k").await.unwrap();
        assert!(server.join().unwrap().iter().any(|line| line == wanted));
    }
}

#[tokio::test]
async fn white_space_around_a_value_is_trimmed_and_a_break_inside_it_is_refused() {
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

#[test]
fn socks_means_socks5() {
    let json = |proxy| Config::new().proxy(proxy).to_json().unwrap();
    for proxy in ["socks://h.test:1080/", "SOCKS://h.test"] {
        assert_eq!(json(proxy), json("socks5://h.test:1080"));
    }
}

#[test]
fn a_query_that_is_a_bare_token_is_hidden() {
    for query in ["s3cret", "s3cret=", "s3cret==", "a=1&s3cret"] {
        let config = Config::new().url(format!("https://api.test/?{query}")).param("s3cret", "");
        assert!(!format!("{config:?}").contains("s3cret"), "{config:?}");
    }
}
