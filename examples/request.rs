//! Sends calls that are written as JSON configs, and prints one line of JSON for each.
//!
//! ```text
//! request [--adapter hyper|async-std|surf] [--uri] [--defaults JSON] CALL...
//! ```
//!
//! A `CALL` is a URL or a config. With `--uri` nothing is sent, and the URL is printed instead.

#[path = "support/report.rs"]
mod report;

use std::process::ExitCode;

use axios::{Client, ClientBuilder, Config, Value, json};

const USAGE: &str =
    "usage: request [--adapter hyper|async-std|surf] [--uri] [--defaults JSON] CALL...";

struct Arguments {
    builder: ClientBuilder,
    defaults: String,
    only_uri: bool,
    calls: Vec<String>,
}

fn builder_for(adapter: &str) -> Result<ClientBuilder, String> {
    match adapter {
        #[cfg(feature = "hyper")]
        "hyper" => Ok(axios::builder().adapter(axios::adapter::HyperAdapter::new())),
        #[cfg(feature = "async-std")]
        "async-std" => Ok(axios::builder().adapter(axios::adapter::AsyncStdAdapter::new())),
        #[cfg(feature = "surf")]
        "surf" => Ok(axios::builder().adapter(axios::adapter::SurfAdapter::default())),
        other => Err(format!("no adapter {other:?} in this build; each has a feature of its name")),
    }
}

fn arguments() -> Result<Arguments, String> {
    let mut parsed = Arguments {
        builder: axios::builder(),
        defaults: "{}".to_owned(),
        only_uri: false,
        calls: Vec::new(),
    };
    let words: Result<Vec<String>, _> =
        std::env::args_os().skip(1).map(|word| word.into_string()).collect();
    let mut words = words.map_err(|_| "an argument is not UTF-8")?.into_iter();
    while let Some(word) = words.next() {
        match word.as_str() {
            "--adapter" => parsed.builder = builder_for(&words.next().ok_or(USAGE)?)?,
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
    let Arguments { builder, defaults, only_uri, calls } = match arguments() {
        Ok(arguments) => arguments,
        Err(message) => {
            eprintln!("{message}");
            return ExitCode::from(2);
        }
    };
    let client = Config::from_json(defaults).and_then(|defaults| builder.config(defaults).build());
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
