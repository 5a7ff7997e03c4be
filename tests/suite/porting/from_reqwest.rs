//! Features that a program ported from reqwest needs.

#[cfg(feature = "gzip")]
use axios::json;
use axios::layer::{Retry, WireLog};
use axios::mock::MockReply;
use axios::{Body, Config, Multipart, ParamsFormat, Part};

use crate::rig::*;

#[tokio::test]
async fn https_only_rejects_a_url_a_redirect_and_data() {
    let (api, mock) = mocked_with(|api| api.https_only(true));
    mock.on_any("*").reply(MockReply::new(307).header("location", "http://api.test/?key=s3cret"));
    for (url, sent) in [("http://api.test/", 0), ("/", 1)] {
        let error = assert_fails(api.get(url).await, "ERR_INVALID_URL", "httpsOnly");
        assert!(mock.history().len() == sent && !error.message().contains("s3cret"));
    }
    assert_fails(api.get("data:,a").base_url("").await, "ERR_INVALID_URL", "httpsOnly");
}

#[tokio::test]
async fn a_retry_takes_more_statuses_and_waits_of_its_own() {
    let retry =
        Retry::new(3).also_statuses(520..=524).delay_by(|it| ms(700 * u64::from(it.number())));
    let (api, mock) = mocked_with(|api| api.retry(retry));
    let asking = MockReply::new(524).header("retry-after", 9);
    mock.on_any("/").reply_sequence([520.into(), 503.into(), asking, 525.into(), 520.into()]);
    assert_fails(api.get("/").await, "ERR_BAD_RESPONSE", "525");
    assert_fails(api.post("/").await, "ERR_BAD_RESPONSE", "520");
    let times: Vec<_> = mock.history().iter().map(|it| it.at().as_millis()).collect();
    assert_eq!(times, [0, 700, 2100, 11_100, 11_100]);
}

fn file_url(path: &str) -> axios::Result<String> {
    Config::new().url("/files/{*path}/raw").path_param("path", path).get_uri()
}

#[test]
fn a_wildcard_path_param_may_hold_slashes() {
    assert_eq!(file_url("a b/c?#%2e").unwrap(), "/files/a%20b/c%3F%23%252e/raw");
}

#[test]
fn a_wildcard_path_param_with_an_empty_or_dot_segment_is_rejected() {
    for path in ["", "/a", "a//b", "a/../b", "a/.", ".."] {
        assert_fails(file_url(path), "ERR_INVALID_URL", "{*path}");
    }
}

#[test]
fn a_space_can_be_percent_encoded_and_a_uri_is_a_url() {
    let uri = "https://a.test/x?y=1".parse().unwrap();
    let format = ParamsFormat::classic().percent_encode_spaces();
    let config = Config::new().uri(&uri).param("$filter", "a eq 1+1").params_format(format);
    for config in [Config::from_json(config.to_json().unwrap()).unwrap(), config] {
        assert_eq!(config.get_uri().unwrap(), "https://a.test/x?y=1&$filter=a%20eq%201%2B1");
    }
}

fn ten_byte_file() -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "0123456789").unwrap();
    file
}

#[tokio::test]
async fn a_range_of_a_file_is_sent_and_sent_again() {
    let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
    mock.on_put("/").reply(503);
    let file = ten_byte_file();
    let path = file.path();
    for (body, wanted) in [
        (Body::file_range(path, 2..5), "234"),
        (Body::file_range(path, 8..), "89"),
        (Body::file_range(path, ..=0), "0"),
        (Body::file_range(path, 10..), ""),
    ] {
        mock.reset_history();
        api.put("/").body(body).await.unwrap_err();
        assert_eq!(mock.history().iter().map(|it| it.text()).collect::<Vec<_>>(), [wanted; 2]);
        assert_eq!(sent_header(&mock, "content-length")[0], wanted.len().to_string());
    }
}

#[tokio::test]
async fn a_range_past_the_end_of_a_file_is_rejected() {
    let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
    mock.on_put("/").reply(503);
    let file = ten_byte_file();
    let path = file.path();
    for body in [Body::file_range(path, 5..11), Body::file_range(path, 11..)] {
        assert_fails(api.put("/").body(body).await, "ERR_BAD_OPTION_VALUE", "10 bytes");
    }
}

fn form_with_header(name: &'static str, value: &'static str) -> Multipart {
    Multipart::new().part("a", Part::new(vec![b'x']).header(name, value))
}

#[tokio::test]
async fn a_part_is_sent_with_its_own_headers() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    api.post("/").body(form_with_header("content-type", "a/b")).await.unwrap();
    assert!(mock.history()[0].text().contains("name=\"a\"\r\ncontent-type: a/b\r\n\r\nx\r\n"));
}

#[tokio::test]
async fn a_line_break_in_a_parts_header_is_rejected() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    for (name, value) in [("id", "1\r\n\r\nx"), ("a: b\r\nc", "1")] {
        assert_fails(
            api.post("/").body(form_with_header(name, value)).await,
            "ERR_BAD_OPTION_VALUE",
            "a part's header",
        );
    }
}

/// The lines that the wire log writes for the bodies of one exchange.
async fn logged_bodies(set: fn(WireLog) -> WireLog, body: Body, reply: MockReply) -> Vec<String> {
    let lines = Log::new();
    let note = lines.writer();
    let (api, mock) =
        mocked_with(|api| api.hop_layer(set(WireLog::new(move |it| note(it.to_owned())))));
    mock.on_post("/").reply(reply);
    api.post("/").body(body).await.unwrap();
    let bodies =
        lines.read().into_iter().filter(|line| !line.contains('\n') && !line.contains("HTTP/"));
    bodies.map(|line| line.split_once("] ").unwrap().1.to_owned()).collect::<Vec<_>>()
}

#[cfg(feature = "gzip")]
fn secret_form() -> Body {
    Body::form(&json!({"a": "1", "user": {"password": "s3cret"}})).unwrap()
}

#[cfg(feature = "gzip")]
fn gzipped_secrets() -> MockReply {
    let body = json!([{"access_token": "s3cret", "next": "https://a.test/?sig=s3cret"}]);
    MockReply::new(200).header("content-encoding", "gzip").body(gzip(body.to_string()))
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn the_wire_log_shows_bodies_without_their_secrets() {
    assert_eq!(
        logged_bodies(|log| log.with_bodies(99), secret_form(), gzipped_secrets()).await,
        [
            "> a=1&user%5Bpassword%5D=***",
            r#"< [{"access_token":"***","next":"https://a.test/?sig=***"}]"#
        ]
    );
}

#[tokio::test]
async fn the_wire_log_shows_only_the_size_of_a_plain_text_or_large_body() {
    let large = MockReply::new(200).json(&vec![0; 1 << 20]);
    assert_eq!(
        logged_bodies(|log| log.with_bodies(99), "s3cret".into(), large).await,
        ["> (6 bytes, not shown)", "< (2097153 bytes, not shown)"]
    );
}

#[tokio::test]
async fn the_wire_log_with_secrets_truncates_a_body_and_replaces_control_characters() {
    assert_eq!(
        logged_bodies(|log| log.with_bodies(3).with_secrets(), "é\x1b[2J".into(), 200.into()).await,
        ["> é [… (6 bytes)"]
    );
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn the_wire_log_shows_no_bodies_by_default() {
    assert_eq!(logged_bodies(|log| log, secret_form(), gzipped_secrets()).await, [""; 0]);
}

#[tokio::test]
async fn the_mock_has_trailers() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).body("a").trailer("sum", 7));
    assert_eq!(api.get("/").await.unwrap().trailers().unwrap()["sum"], "7");
    assert_eq!(api.get("/").stream().await.unwrap().trailers(), None);
}
