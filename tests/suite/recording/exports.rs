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
async fn versions_joined_cookies_and_redirects_are_understood() {
    for (written, version) in [
        ("", Version::HTTP_11),
        ("h3", Version::HTTP_3),
        ("http/2.0", Version::HTTP_2),
        ("HTTP/1.0", Version::HTTP_10),
    ] {
        let moved = get(
            "https://API.test:443/old#top",
            json!({"status": 301, "redirectURL": "/x", "content": {"size": 9}}),
        );
        let there = get(
            URL,
            json!({"status": 200, "httpVersion": written, "headers": headers(&[("Set-Cookie", "a=1\nb=2")])}),
        );
        let response =
            client(&Cassette::from_bytes(har([moved, there])).unwrap()).get("/old").await.unwrap();
        assert_eq!(
            (response.version(), response.headers().get_all("set-cookie").iter().count()),
            (version, 2)
        );
    }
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
async fn entries_go_by_their_dates_and_websockets_are_left_out() {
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
    let second = |entry| har([get(URL, answer(1)), entry]);
    for (file, place) in [
        ("{\"log\": {\n\"entries\": [".to_owned(), "line 2"),
        (String::new(), "line 1"),
        ("[]".to_owned(), "log.entries"),
        (second(json!({"request": {"method": "GET"}})), "log.entries[1].request.url"),
        (second(get(URL, json!({"status": "fine"}))), "log.entries[1].response.status"),
        (
            second(get(
                URL,
                json!({"status": 200, "content": {"text": "*", "encoding": "base64"}}),
            )),
            "log.entries[1].response.content.text",
        ),
    ] {
        assert_fails(Cassette::from_bytes(file), "ERR_BAD_OPTION_VALUE", place);
    }
}
