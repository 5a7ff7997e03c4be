//! Fuzzes the parser that the variable `PARSER` names. `scripts/fuzz` runs each in turn.
#![no_main]

// So that `frames` finds the stand-ins for quinn's types.
extern crate self as quinn;

#[path = "../adapter-h3/src/alt_svc.rs"]
mod alt_svc;
#[expect(dead_code, reason = "only its reader is fuzzed")]
#[path = "../adapter-h3/src/frames.rs"]
mod frames;
#[path = "../adapter-xhr/src/header_block.rs"]
mod header_block;
mod http1;
mod http3;
#[path = "../adapter-hyper/src/proxy/no_proxy.rs"]
mod no_proxy;
mod replies;
mod stored;

use std::sync::LazyLock;

use axios::mock::{MockAdapter, MockReply};
use axios::{Config, RequestBuilder};
use futures::StreamExt;
use futures::executor::block_on;
use http3::{ReadError, RecvStream};
use quinn_proto::VarInt;

static PARSER: LazyLock<String> = LazyLock::new(|| std::env::var("PARSER").expect("PARSER is set"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = String::from_utf8_lossy(bytes);
    let (first, second) = text.split_once('\0').unwrap_or((&text, ""));
    match PARSER.as_str() {
        "events" => events(bytes),
        "no_proxy" => {
            no_proxy::NoProxy::parse(first).covers(second, 80);
            no_proxy::NoProxy::of_system(first).covers(second, 80);
        }
        "url" => url(first, second),
        "content_type" => content_type(first, bytes),
        "header_block" => {
            assert!(header_block::parse_headers(&text).len() <= text.split('\n').count())
        }
        "cookie" => cookie(first, second),
        "alt_svc" => alternatives(bytes),
        "config" => config(bytes),
        "link" => replies::link(first),
        "digest" => replies::digest(first),
        "cache_headers" => replies::cache_headers(first, second),
        "token" => replies::token(bytes),
        "cookies_txt" => stored::cookies_txt(bytes),
        "cache_entry" => stored::cache_entry(bytes),
        "har" => stored::har(bytes),
        "http1_head" => http1::head(bytes),
        "http3_frames" => http3::frames(bytes),
        other => panic!("there is no parser {other}"),
    }
});

fn answered_with(reply: MockReply) -> RequestBuilder {
    let mock = MockAdapter::new();
    mock.on_any("*").reply(reply);
    axios::builder().adapter(mock).base_url("https://api.test/v1").build().unwrap().get("/")
}

/// The chunking makes no difference.
fn events(bytes: &[u8]) {
    let read = |size: usize| {
        let chunks = bytes.chunks(size).map(<[u8]>::to_vec);
        let reply = MockReply::new(200).header("content-type", "text/event-stream");
        let call = answered_with(reply.chunks(chunks, Default::default())).max_event_size(64);
        let events = block_on(call.clone().events().map(Result::ok).collect::<Vec<_>>());
        (events, block_on(call.ndjson::<axios::Value>().map(Result::ok).collect::<Vec<_>>()))
    };
    assert_eq!(read(1), read(usize::MAX));
}

/// No URL and no path param leads off the base's host, and an error can always be printed.
fn url(url: &str, other: &str) {
    let call = answered_with(200.into()).allow_absolute_urls(false).url(url);
    for call in [call.clone(), call.clone().path_param("a", other)] {
        if let Ok(response) = block_on(call.into_future()) {
            assert_eq!(response.url().host(), Some("api.test"));
        }
    }
    let _ = format!("{:?}", block_on(call.base_url(other).into_future()));
}

fn content_type(content_type: &str, body: &[u8]) {
    let reply = MockReply::new(200).header("content-type", content_type).body(body.to_vec());
    if let Ok(response) = block_on(answered_with(reply).into_future()) {
        assert!(response.data().as_str().is_none_or(|text| text.len() <= response.text().len()));
    }
}

/// No cookie is sent to another site.
fn cookie(set_cookie: &str, path: &str) {
    let jar = axios::CookieJar::new();
    let _ = jar.set(&format!("https://a.co.uk/{path}"), &format!("name={set_cookie}"));
    assert_eq!(jar.get(&format!("https://b.co.uk/{path}"), "name"), None);
}

/// A config that loads can be written back, and then loads as the same config.
fn config(bytes: &[u8]) {
    if let Ok(config) = Config::from_json(bytes) {
        let _ = format!("{config:?} {:?}", config.get_uri());
        let stored = config.to_json().unwrap();
        assert_eq!(Config::from_json(&stored).unwrap().to_json().unwrap(), stored);
    }
}

/// An endpoint that `Alt-Svc` offers is a valid address, and has an expiry.
fn alternatives(bytes: &[u8]) {
    let parsed = alt_svc::parse(bytes.split(|&byte| byte == b'\n'), Default::default());
    if let Some(alt_svc::Advertisement::Offered { alternative, lifetime }) = parsed {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-._:".contains(&byte);
        assert!(alternative.host.is_none_or(|host| !host.is_empty() && host.bytes().all(is_plain)));
        assert!(alternative.port != 0 && std::time::Instant::now().checked_add(lifetime).is_some());
    }
}
