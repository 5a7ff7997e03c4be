//! Sends calls that are written as JSON configs, and prints one line of JSON for each.
//!
//! ```text
//! request [--adapter hyper|async-std|surf|http3] [--root FILE] [--uri] [--defaults JSON] CALL...
//! ```
//!
//! A `CALL` is a URL or a config. With `--uri` nothing is sent, and the URL is printed instead.
//! `--root` trusts the certificates in a PEM file, and `http3` uses nothing but HTTP/3.

#[path = "support/report.rs"]
mod report;

use std::process::ExitCode;

#[cfg(feature = "http3")]
use axios::adapter::Http3Adapter;
use axios::{Client, ClientBuilder, Config, Value, json};

const USAGE: &str = "usage: request [--adapter hyper|async-std|surf|http3] [--root FILE] [--uri] \
                     [--defaults JSON] CALL...";

struct Arguments {
    adapter: Option<String>,
    roots: Vec<u8>,
    defaults: String,
    only_uri: bool,
    calls: Vec<String>,
}

/// A transport of this type, which trusts the roots.
macro_rules! transport {
    ($adapter:ident, $roots:expr) => {{
        let builder = axios::adapter::$adapter::builder();
        #[cfg(any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls"))]
        let builder = if $roots.is_empty() { builder } else { builder.root_certificates($roots) };
        builder.build()?
    }};
}

/// `None` if this build has no such adapter.
fn builder_for(adapter: Option<&str>, roots: &[u8]) -> axios::Result<Option<ClientBuilder>> {
    let builder = axios::builder();
    Ok(Some(match adapter {
        None if roots.is_empty() => builder,
        #[cfg(feature = "http3")]
        None => builder.adapter(Http3Adapter::builder(transport!(HyperAdapter, roots)).build()?),
        #[cfg(not(feature = "http3"))]
        None => {
            return builder_for(
                Some(if cfg!(feature = "hyper") { "hyper" } else { "async-std" }),
                roots,
            );
        }
        #[cfg(feature = "hyper")]
        Some("hyper") => builder.adapter(transport!(HyperAdapter, roots)),
        #[cfg(feature = "async-std")]
        Some("async-std") => builder.adapter(transport!(AsyncStdAdapter, roots)),
        #[cfg(feature = "surf")]
        Some("surf") => {
            builder.adapter(axios::adapter::SurfAdapter::new(transport!(AsyncStdAdapter, roots)))
        }
        #[cfg(feature = "http3")]
        Some("http3") => builder
            .adapter(Http3Adapter::builder(transport!(HyperAdapter, roots)).http3_only().build()?),
        Some(_) => return Ok(None),
    }))
}

fn read_roots(path: &str) -> Result<Vec<u8>, String> {
    match std::fs::read(path) {
        Ok(pem) if pem.is_empty() => Err(format!("{path} is empty")),
        Ok(pem) => Ok([&pem[..], b"\n"].concat()),
        Err(error) => Err(format!("cannot read {path}: {error}")),
    }
}

fn arguments() -> Result<Arguments, String> {
    let mut parsed = Arguments {
        adapter: None,
        roots: Vec::new(),
        defaults: "{}".to_owned(),
        only_uri: false,
        calls: Vec::new(),
    };
    let words: Result<Vec<String>, _> =
        std::env::args_os().skip(1).map(|word| word.into_string()).collect();
    let mut words = words.map_err(|_| "an argument is not UTF-8")?.into_iter();
    while let Some(word) = words.next() {
        match word.as_str() {
            "--adapter" => parsed.adapter = Some(words.next().ok_or(USAGE)?),
            "--root" => parsed.roots.extend(read_roots(&words.next().ok_or(USAGE)?)?),
            "--defaults" => parsed.defaults = words.next().ok_or(USAGE)?,
            "--uri" => parsed.only_uri = true,
            flag if flag.starts_with("--") => return Err(USAGE.to_owned()),
            _ => parsed.calls.push(word),
        }
    }
    if parsed.calls.is_empty() { Err(USAGE.to_owned()) } else { Ok(parsed) }
}

async fn run(client: &axios::Result<Client>, call: &str, only_uri: bool) -> axios::Result<Value> {
    let is_json = call.trim_start_matches('\u{FEFF}').trim_start().starts_with(['{', '"', '[']);
    let config = match serde_json::from_str::<String>(call) {
        Ok(quoted_url) => Config::new().url(quoted_url),
        Err(_) if is_json => Config::from_json(call)?,
        Err(_) => Config::new().url(call),
    };
    let request = client.clone()?.request(config);
    if only_uri {
        return Ok(json!({"uri": request.get_uri()?}));
    }
    let response = request.await?;
    Ok(report::response(&response))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let Arguments { adapter, roots, defaults, only_uri, calls } = match arguments() {
        Ok(arguments) => arguments,
        Err(message) => {
            eprintln!("{message}");
            return ExitCode::from(2);
        }
    };
    let Some(builder) = builder_for(adapter.as_deref(), &roots).transpose() else {
        let name = adapter.unwrap_or_default();
        eprintln!("no adapter {name:?} in this build; each has a feature of its name");
        return ExitCode::from(2);
    };
    let client = Config::from_json(defaults).and_then(|defaults| builder?.config(defaults).build());
    let mut code = ExitCode::SUCCESS;
    for call in calls {
        let line = match run(&client, &call, only_uri).await {
            Ok(line) => line,
            Err(error) => {
                code = ExitCode::FAILURE;
                report::error(&error)
            }
        };
        println!("{line}");
    }
    code
}
