//! Configs copied from JavaScript axios.

use axios::adapter::{self, Reply};
use axios::{Config, Indexes, ParamsFormat, ProxyChoice, json};

use crate::rig::*;

fn load(config: axios::Value) -> axios::Result<Config> {
    Config::from_json(config.to_string())
}

#[test]
fn a_key_of_axioss_loads_unless_it_asks_for_something() {
    for (key, harmless, asking, advice) in [
        ("adapter", json!(["xhr", "http", "fetch"]), json!([null]), "adapter()"),
        ("adapter", json!("http"), json!("miniprogram"), "adapter()"),
        ("transformRequest", json!([null]), json!([null, null]), "transform_request"),
        ("transformResponse", json!([null]), json!([]), "responseType"),
        ("httpsAgent", json!(null), json!({"options": {"key": "s3cret"}}), "HyperAdapter::builder"),
        ("fetchOptions", json!({}), json!({"mode": "no-cors"}), "with_credentials"),
        ("family", json!(0), json!(4), "local_address"),
        ("httpVersion", json!(null), json!(2), "http2_prior_knowledge"),
        ("signal", json!(null), json!({}), "abort_signal"),
        (
            "transitional",
            json!({"silentJSONParsing": false}),
            json!({"clarifyTimeoutError": true}),
            "is_timeout",
        ),
        (
            "transitional",
            json!({"forcedJSONParsing": true}),
            json!({"forcedJSONParsing": false}),
            "responseType",
        ),
        ("formSerializer", json!({"metaTokens": true}), json!({"metaTokens": false}), "{}"),
        ("paramsSerializer", json!({"maxDepth": 100}), json!({"maxDepth": 5}), "maxParamsDepth"),
    ] {
        assert_eq!(load(json!({key: harmless})).err().map(|it| it.to_string()), None);
        let error = assert_fails(load(json!({key: asking})), "ERR_BAD_OPTION_VALUE", advice);
        let has = |word| error.message().contains(word);
        assert!(has(key) && !has("custom") && !has("s3cret"), "{error}");
    }
}

#[test]
fn the_newer_keys_are_written_as_they_were_read() {
    let json = r#"{"formSerializer":{"indexes":null,"dots":true,"space":"%20"},"httpsOnly":true,"responseEncoding":"binary","retry":{"retries":1,"delay":1,"maxDelay":2,"maxRetryAfter":3,"attemptTimeout":0,"statuses":[520]}}"#;
    assert_eq!(Config::from_json(json).unwrap().to_json().unwrap(), json);
}

#[test]
fn a_proxys_hostname_beats_its_host_in_either_order() {
    for proxy in
        [r#""hostname": "a.test", "host": "b.test:8""#, r#""host": "b.test", "hostname": "a.test""#]
    {
        let config = Config::from_json(format!(r#"{{"proxy": {{{proxy}}}}}"#)).unwrap();
        assert!(
            matches!(config.get_proxy(), Some(ProxyChoice::Through(it)) if it.host() == "a.test")
        );
    }
}

#[tokio::test]
async fn a_clients_form_format_shapes_every_kind_of_form() {
    let (api, mock) = mocked_with(|api| api.form_format(ParamsFormat::dotted(Indexes::Repeat)));
    mock.on_post("/").reply(200);
    let data = json!({"a": [1, 2], "o": {"k": "b +"}});
    let pasted = |kind| {
        load(json!({"url": "/", "method": "post", "headers": {"Content-Type": kind}, "data": data}))
            .unwrap()
    };
    for call in
        [api.post("/").form(&data), api.request(pasted("application/x-www-form-urlencoded"))]
    {
        call.await.unwrap();
        assert_eq!(mock.history().pop().unwrap().text(), "a=1&a=2&o.k=b+%2B");
    }
    for call in [api.post_form("/", &data), api.request(pasted("multipart/form-data"))] {
        call.await.unwrap();
        let text = mock.history().pop().unwrap().text();
        assert!(
            text.matches("name=\"a\"").count() == 2 && text.contains("\"o.k\"\r\n\r\nb +\r\n"),
            "{text}"
        );
    }
}

#[test]
fn data_reads_as_it_will_be_sent() {
    for (kind, wanted) in
        [("application/json", r#"{"a":[1]}"#), ("application/x-www-form-urlencoded", "a%5B%5D=1")]
    {
        let config = load(json!({"data": {"a": [1]}, "headers": {"content-type": kind}})).unwrap();
        assert_eq!(config.get_body().as_bytes().unwrap(), wanted);
    }
}

#[tokio::test]
async fn binary_maps_each_byte_to_a_character_and_does_not_detect_a_byte_order_mark() {
    let (api, mock) = mocked();
    mock.on_get("/").reply((200, vec![0xFF, 0xFE, 0x80]));
    assert_eq!(api.get("/").response_encoding("binary").await.unwrap().text(), "ÿþ\u{80}");
}

fn without_base_url() -> axios::Client {
    mocked_with(|api| api.base_url("")).0
}

#[tokio::test]
async fn a_data_url_returns_its_own_content() {
    let api = without_base_url();
    for (url, kind, text) in [
        ("data:,a%20b#c", "text/plain;charset=US-ASCII", "a b"),
        ("DATA:application/json;BASE64,WzF d", "application/json", "[1]"),
        ("data:;charset=latin1;base64,6Q", "text/plain;charset=latin1", "é"),
    ] {
        let response = api.get(url).await.unwrap();
        assert_eq!((response.header("content-type"), response.text()), (Some(kind), text));
        assert_eq!(api.get(url).stream().await.unwrap().buffer().await.unwrap().text(), text);
    }
}

#[tokio::test]
async fn a_post_to_a_data_url_returns_405() {
    let api = without_base_url();
    assert_fails(api.post("data:,a").await, "ERR_BAD_REQUEST", "405");
}

#[tokio::test]
async fn a_data_url_without_a_comma_is_rejected() {
    let api = without_base_url();
    assert_fails(api.get("data:a").await, "ERR_INVALID_URL", "no comma");
}

#[tokio::test]
async fn max_content_length_applies_to_a_data_url() {
    let api = without_base_url();
    assert_fails(
        api.get("data:,ab").max_content_length(1).await,
        "ERR_BAD_RESPONSE",
        "maxContentLength",
    );
}

#[tokio::test]
async fn a_data_urls_content_is_hidden_in_errors_and_debug_output() {
    let api = without_base_url();
    let error = assert_fails(api.get("data:;base64,s3cret!").await, "ERR_INVALID_URL", "base64");
    assert!(!format!("{error:?} {error:#} {}", json!(error)).contains("s3cret"));
    assert!(!format!("{:?}", api.get(" data:,s3cret")).contains("s3cret"));
}

#[tokio::test]
async fn a_streamed_data_url_is_neither_transformed_nor_parsed() {
    let api = without_base_url();
    let call = api.get("data:,plain").transform_response(|_, _| Ok("changed".into()));
    let mut streamed = call.response_type(axios::ResponseType::Json).stream().await.unwrap();
    assert_eq!(streamed.chunk().await.unwrap().unwrap(), "plain");
}

#[tokio::test]
async fn a_url_that_starts_with_data_is_a_path_under_a_base_url() {
    let (api, mock) = mocked_with(|api| api.base_url(""));
    mock.on_get("/v1/data:batchGet").reply(200);
    api.get("data:batchGet").base_url("https://api.test/v1").await.unwrap();
}

#[tokio::test]
async fn a_closure_is_an_adapter() {
    let echo = adapter::from_fn(async |request| Ok(Reply::new(request.open_body())));
    assert_eq!(axios::post("http://a.test").adapter(echo).body("hi").await.unwrap().text(), "hi");
}

#[tokio::test]
async fn a_fallback_matches_last_and_need_not_be_used() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(200);
    mock.on_any("*").fallback().reply(404);
    api.get("/a").await.unwrap();
    mock.verify().unwrap();
    assert_fails(api.get("/b").await, "ERR_BAD_REQUEST", "404");
}
