use axios::{Config, ProxyChoice, ProxyProtocol, ResponseType, Value, json};

use crate::rig::{assert_fails, ms};

const FIRST_FORM: &str = include_str!("../../data/config-v1.json");

#[test]
fn the_first_json_form_loads_whole_and_is_written_back_the_same() {
    let config = Config::from_json(FIRST_FORM).unwrap();
    assert_eq!(
        config.get_uri().unwrap(),
        "https://api.example.com/v1/users/a%2Fb?z=1&a=1&a=2.5&big=123456789012345678901234567890"
    );
    assert_eq!((config.get_timeout(), config.get_max_content_length()), (Some(ms(5000)), None));
    assert_eq!(
        (config.get_response_type(), config.get_custom("silent")),
        (ResponseType::Bytes, Some(true))
    );
    assert!(
        matches!(config.get_proxy(), Some(ProxyChoice::Through(it)) if it.protocol() == ProxyProtocol::Socks5h)
    );
    let parse = |json: &str| serde_json::from_str::<Value>(json).unwrap();
    assert_eq!(parse(&config.to_json().unwrap()), parse(FIRST_FORM));
}

#[test]
fn deserialize_reads_the_same_form() {
    let config: Config =
        serde_json::from_str(r#"{"BASE_URL": "/v1", "params": {"b": 1.0, "a": 2}}"#).unwrap();
    assert_eq!(config.get_uri().unwrap(), "/v1?b=1&a=2");
}

#[test]
fn deserialize_rejects_a_misspelled_key() {
    assert!(
        serde_json::from_str::<Config>(r#"{"timout": 1}"#)
            .unwrap_err()
            .to_string()
            .contains("timeout")
    );
}

#[test]
fn a_file_may_have_a_byte_order_mark_or_be_utf16() {
    let text = "\u{FEFF}{\r\n\"url\": \"/é\"}\r\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(Config::from_json(bytes).unwrap().get_url(), Some("/é"));
    }
}

#[test]
fn a_file_with_invalid_utf8_is_rejected() {
    assert_fails(Config::from_json(b"{\"url\": \"/\xE9\"}"), "ERR_BAD_OPTION_VALUE", "not UTF-8");
}

#[test]
fn a_bad_config_names_its_key() {
    for (json, words) in [
        ("[]", "expected an object"),
        ("{\"a\": 1,}", "line 1 column 9"),
        (r#"{"base-url": ""}"#, "did you mean \"baseURL\""),
        (r#"{"retry": {"retrys": 1}}"#, "\"retry.retrys\": did you mean \"retries\""),
        (r#"{"baseUrl": "a", "baseURL": "b"}"#, "baseURL: it is given twice"),
        (r#"{"timeout": "5s"}"#, "timeout"),
        (r#"{"maxRedirects": 1.5}"#, "maxRedirects"),
        (r#"{"maxContentLength": -2}"#, "maxContentLength"),
        (r#"{"headers": {"comon": {"a": "b"}}}"#, "headers.comon"),
        (r#"{"proxy": {"host": "a", "port": 70000}}"#, "proxy.port"),
        (r#"{"proxy": {"host": "http://a"}}"#, "proxy.host"),
        (r#"{"responseType": "stream"}"#, ".stream()"),
        (r#"{"validateStatus": true}"#, "validateStatus"),
        (&"[".repeat(200_000), "recursion limit"),
    ] {
        assert_fails(Config::from_json(json), "ERR_BAD_OPTION_VALUE", words);
    }
}

#[test]
fn what_json_cannot_hold_is_an_error_rather_than_lost() {
    assert_fails(
        Config::new().validate_status(|_| true).to_json(),
        "ERR_BAD_OPTION_VALUE",
        "validateStatus",
    );
    assert_fails(
        Config::new().on_upload_progress(drop).to_json(),
        "ERR_BAD_OPTION_VALUE",
        "on_upload_progress",
    );
    assert_fails(Config::new().body(vec![0xFF]).to_json(), "ERR_BAD_OPTION_VALUE", "data");
}

#[test]
fn socks_means_socks5() {
    let json = |proxy| Config::new().proxy(proxy).to_json().unwrap();
    for proxy in ["socks://h.test:1080/", "SOCKS://h.test"] {
        assert_eq!(json(proxy), json("socks5://h.test:1080"));
    }
}

#[test]
fn a_syntax_error_in_a_config_file_is_named() {
    for (text, words) in [
        ("", "it is empty"),
        ("\u{feff} \r\n", "it is empty"),
        ("// staging\n{}", "no comments"),
        ("{\n  \"timeout\": 5, /* ms */\n}", "no comments"),
        ("{} # done", "no comments"),
        ("{'timeout': 5}", "quotes"),
    ] {
        assert_fails(Config::from_json(text), "ERR_BAD_OPTION_VALUE", words);
    }
}

#[test]
fn an_unknown_key_gets_a_suggestion_only_if_a_known_one_is_close() {
    for (key, suggested) in [
        ("timout", Some("timeout")),
        ("header", Some("headers")),
        ("caFile", None),
        ("httpsAgent", None),
        ("x", None),
    ] {
        let error = Config::from_json(json!({key: 1}).to_string()).unwrap_err();
        let suggestion = error
            .message()
            .split_once("did you mean \"")
            .map(|(_, rest)| rest.split('"').next().unwrap());
        assert_eq!(suggestion, suggested, "{error}");
    }
}
