use axios::http::Version;

use super::*;
use crate::rig::*;

const URL: &str = "https://api.test/x";

fn headers(pairs: &[(&str, &str)]) -> Value {
    pairs.iter().map(|(name, value)| json!({"name": name, "value": value})).collect()
}

fn replaying(entry: Value) -> Client {
    client(&Cassette::from_bytes(har([entry])).unwrap())
}

#[tokio::test]
async fn a_response_is_read_as_its_tool_meant_it() {
    let stale = headers(&[
        (":status", "200"),
        ("Content-Encoding", "br"),
        ("Content-Length", "99"),
        ("Transfer-Encoding", "chunked"),
    ]);
    let sized = headers(&[("content-length", "9")]);
    for (response, wanted) in [
        (json!({"status": 200, "headers": stale, "content": {"text": "ok"}}), Ok("ok")),
        (
            json!({"status": 200, "headers": sized, "content": {"text": "b2\r\ns=", "encoding": "base64"}}),
            Ok("ok"),
        ),
        (
            json!({"status": "200", "_error": null, "content": {"text": "é", "mimeType": "text/html; charset=ISO-8859-1"}}),
            Ok("é"),
        ),
        (json!({"status": 304, "content": {"size": 2, "text": "ok"}}), Ok("ok")),
        (json!({"status": 200, "content": {"size": 0, "mimeType": "x-unknown"}}), Ok("")),
        (json!({"status": 204, "content": {"size": -1}}), Ok("")),
        (json!({"status": 200}), Ok("")),
        (
            json!({"status": 200, "content": {"size": 9}}),
            Err(("ERR_NOT_SUPPORT", "its body was not saved")),
        ),
        (
            json!({"status": 200, "content": {"size": 9, "text": ""}}),
            Err(("ERR_NOT_SUPPORT", "not saved")),
        ),
        (
            json!({"status": 200, "headers": sized, "content": {"size": 0}}),
            Err(("ERR_NOT_SUPPORT", "not saved")),
        ),
        (
            json!({"status": 0, "_error": "net::ERR_FAILED"}),
            Err(("ERR_NETWORK", "net::ERR_FAILED")),
        ),
        (json!({"status": -1}), Err(("ERR_NETWORK", "no response"))),
    ] {
        let outcome = replaying(get(URL, response.clone())).get("/x").await;
        match wanted {
            Ok(text) => assert_eq!(outcome.unwrap().text(), text, "{response}"),
            Err((code, words)) => drop(assert_fails(outcome, code, words)),
        }
    }
}

#[tokio::test]
async fn each_spelling_of_an_http_version_is_read() {
    for (written, version) in [
        ("", Version::HTTP_11),
        ("h3", Version::HTTP_3),
        ("http/2.0", Version::HTTP_2),
        ("HTTP/1.0", Version::HTTP_10),
    ] {
        let api = replaying(get(URL, json!({"status": 200, "httpVersion": written})));
        assert_eq!(api.get("/x").await.unwrap().version(), version);
    }
}

#[tokio::test]
async fn set_cookie_values_joined_by_a_line_break_are_separated() {
    let joined = headers(&[("Set-Cookie", "a=1\nb=2")]);
    let api = replaying(get(URL, json!({"status": 200, "headers": joined})));
    let response = api.get("/x").await.unwrap();
    assert_eq!(response.headers().get_all("set-cookie").iter().count(), 2);
}

#[tokio::test]
async fn a_redirect_url_without_a_location_header_is_followed() {
    let moved = get(
        "https://API.test:443/old#top",
        json!({"status": 301, "redirectURL": "/x", "content": {"size": 9}}),
    );
    let cassette = Cassette::from_bytes(har([moved, get(URL, answer("ok"))])).unwrap();
    assert_eq!(client(&cassette).get("/old").await.unwrap().text(), "ok");
}

#[tokio::test]
async fn a_request_is_read_as_its_tool_meant_it() {
    let fields = json!({"mimeType": "application/x-www-form-urlencoded", "params": headers(&[("a", "1 2"), ("password", "theirs")])});
    for request in [
        json!({"method": "GET", "postData": {"mimeType": "", "text": ""}}),
        json!({"method": "GET", "postData": {"text": "{}"}}),
        json!({"method": "get", "postData": fields}),
        json!({"method": "POST", "postData": fields}),
        json!({"method": "POST", "bodySize": 900}),
    ] {
        let mut entry = json!({"request": request, "response": answer("ok")});
        entry["request"]["url"] = URL.into();
        let api = replaying(entry);
        let call = if request["method"] == "POST" {
            api.post("/x").form(&[("password", "ours"), ("a", "1 2")])
        } else {
            api.get("/x")
        };
        assert_eq!(call.await.unwrap().text(), "ok", "{request}");
    }
}

#[tokio::test]
async fn entries_are_ordered_by_date_and_websockets_are_omitted() {
    let dated = |date: &str, text| json!({"startedDateTime": date, "request": {"method": "GET", "url": URL}, "response": answer(text)});
    let file = har([
        dated("2024-05-01T10:00:01.1234567Z", "later"),
        dated("2024-05-01T12:00:00.000+02:00", "earlier"),
        get("wss://api.test/x", json!({"status": 101})),
        get("data:text/plain,a", answer("a")),
    ]);
    let utf16: Vec<u8> =
        format!("\u{feff}{file}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [format!("\u{feff}{file}").into_bytes(), utf16] {
        let cassette = Cassette::from_bytes(content).unwrap();
        assert_eq!(cassette.clock().wall_time(), std::time::UNIX_EPOCH + ms(1_714_557_600_000));
        for wanted in ["earlier", "later"] {
            assert_eq!(client(&cassette).get("/x").await.unwrap().text(), wanted);
        }
        cassette.verify().unwrap();
    }
}

#[test]
fn a_broken_file_says_where() {
    for (file, place) in [
        ("{\"log\": {\n\"entries\": [".to_owned(), "line 2"),
        (String::new(), "line 1"),
        ("[]".to_owned(), "log.entries"),
        (har([json!({"request": {"method": "GET"}})]), "log.entries[0].request.url"),
    ] {
        assert_fails(Cassette::from_bytes(file), "ERR_BAD_OPTION_VALUE", place);
    }
}

#[tokio::test]
async fn a_bad_entry_fails_only_its_own_call() {
    let content = |content| json!({"status": 200, "content": content});
    for (response, place) in [
        (json!({"status": "fine"}), "log.entries[1].response.status"),
        (
            content(json!({"text": "*", "encoding": "base64"})),
            "log.entries[1].response.content.text",
        ),
        (content(json!({"text": "xy", "_isBinary": true})), "log.entries[1].response.content.text"),
        (content(json!({"_file": "a.json"})), "log.entries[1].response.content._file"),
    ] {
        let file = har([
            get(URL, answer(1)),
            get(URL, response),
            json!({"request": {}}),
            get(URL, answer(3)),
        ]);
        let cassette = Cassette::from_bytes(file).unwrap();
        assert_eq!(client(&cassette).get(URL).await.unwrap().text(), "1");
        assert_fails(client(&cassette).get(URL).await, "ERR_BAD_OPTION_VALUE", place);
        assert_eq!(client(&cassette).get(URL).await.unwrap().text(), "3");
        assert!(cassette.verify().unwrap_err().message().contains("log.entries[2].request.url"));
    }
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn a_gzipped_response_replays_however_it_was_saved() {
    use base64::prelude::{BASE64_STANDARD, Engine};
    let packed = gzip("[1]");
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let chunks = |spell: &dyn Fn(&[u8]) -> String| {
        json!(packed.chunks(7).map(spell).collect::<Vec<_>>()).to_string()
    };
    for content in [
        json!({"text": "[1]"}),
        json!({"text": BASE64_STANDARD.encode("[1]"), "encoding": "base64"}),
        json!({"text": BASE64_STANDARD.encode(&packed), "encoding": "base64"}),
        json!({"text": chunks(&|chunk| BASE64_STANDARD.encode(chunk)), "encoding": "base64"}),
        json!({"text": chunks(&hex), "_isBinary": true}),
    ] {
        let headers =
            headers(&[("content-encoding", "gzip"), ("content-type", "application/json")]);
        let api =
            replaying(get(URL, json!({"status": 200, "headers": headers, "content": content})));
        assert_eq!(api.get(URL).await.unwrap().text(), "[1]", "{content}");
    }
}

#[tokio::test]
async fn an_upload_matches_however_it_was_saved() {
    let image = axios::Body::from(b"\x89PNG\xff");
    let user = axios::Body::json(&json!({"age": 36})).unwrap();
    for (size, data, body) in [
        (-1, json!({"mimeType": "image/png", "text": ""}), &image),
        (5, json!({"mimeType": "image/png", "text": "\u{89}PNG\u{ff}"}), &image),
        (
            10,
            json!({"mimeType": "application/json", "params": [{"name": "age", "value": 36}]}),
            &user,
        ),
    ] {
        let request = json!({"method": "POST", "url": URL, "bodySize": size, "postData": data});
        let api = replaying(json!({"request": request, "response": answer("ok")}));
        if size > 0 {
            api.post(URL).body("other").await.unwrap_err();
        }
        assert_eq!(api.post(URL).body(body.clone()).await.unwrap().text(), "ok");
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_body_in_a_file_of_its_own_is_read_only_from_the_cassettes_folder() {
    let top = tempfile::tempdir().unwrap();
    let (folder, outside) = (top.path().join("export"), top.path().join("outside"));
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(&outside, "out").unwrap();
    std::fs::write(folder.join("body"), "in").unwrap();
    std::os::unix::fs::symlink(&outside, folder.join("link")).unwrap();
    let names = ["body", "../outside", outside.to_str().unwrap(), "link"];
    let entries = names.map(|name| get(URL, json!({"status": 200, "content": {"_file": name}})));
    std::fs::write(folder.join("calls.har"), har(entries)).unwrap();
    let api = client(&Cassette::replay(folder.join("calls.har")).unwrap());
    assert_eq!(api.get(URL).await.unwrap().text(), "in");
    for _ in 1..names.len() {
        assert_fails(api.get(URL).await, "ERR_BAD_OPTION_VALUE", "own folder");
    }
}

#[tokio::test]
async fn a_value_that_looks_like_a_secret_tells_entries_apart_if_the_request_has_it() {
    let entry = |key: &str| {
        let request = json!({"method": "GET", "url": format!("{URL}?key={key}&access_token=real")});
        json!({"request": request, "response": {"status": 200, "content": {"text": key}}})
    };
    let api = client(&Cassette::from_bytes(har(["colour", "size"].map(entry))).unwrap());
    assert_eq!(api.get("/x?key=size&access_token=a").await.unwrap().text(), "size");
    assert_fails(api.get("/x?key=size&access_token=a").await, "ERR_NOT_SUPPORT", "no answer");
    assert_eq!(api.get("/x?key=a-tests-own-secret&access_token=a").await.unwrap().text(), "colour");
}

#[tokio::test]
async fn json_that_was_saved_as_params_matches_with_its_lists() {
    let params = json!([{"name": "ids", "value": 1}, {"name": "ids", "value": 2}, {"name": "tags", "value": "a"}]);
    let request = json!({"method": "POST", "url": URL, "postData": {"mimeType": "application/json", "params": params}});
    for (body, matches) in [
        (json!({"ids": [1, 2], "tags": ["a"], "none": []}), true),
        (json!({"ids": [1, 2], "tags": "a"}), true),
        (json!({"ids": [2, 1], "tags": "a"}), false),
        (json!({"ids": 2, "tags": "a"}), false),
    ] {
        let api = replaying(json!({"request": request, "response": {"status": 204}}));
        assert_eq!(api.post("/x").json(&body).await.is_ok(), matches, "{body}");
    }
}
