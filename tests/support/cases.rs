//! Loads the cases in `tests/data`, runs their calls, and checks the results.

use std::collections::BTreeMap;

use axios::{ClientBuilder, Config, Value, json};
use serde::Deserialize;
use serde_json::value::RawValue;

#[path = "../../examples/support/report.rs"]
mod report;

pub const WIRE: &str = include_str!("../data/wire.json");

/// One test case. Its configs are kept as raw JSON, because a `Value` would sort their query parameters.
#[derive(Deserialize)]
pub struct Case {
    pub name: String,
    pub group: String,
    pub calls: Vec<Box<RawValue>>,
    pub defaults: Option<Box<RawValue>>,
    #[serde(default)]
    pub env: BTreeMap<String, String>,
    #[serde(default)]
    pub replies: Vec<Vec<Value>>,
    pub expect: Vec<Value>,
    pub seen: Option<Vec<Value>>,
    pub connections: Option<usize>,
    #[serde(default, rename = "minMs")]
    pub min_ms: u64,
    #[serde(default)]
    pub secrets: Vec<String>,
}

pub fn split(file: &str) -> Vec<&str> {
    serde_json::from_str::<Vec<&RawValue>>(file).unwrap().into_iter().map(RawValue::get).collect()
}

impl Case {
    /// Parses a case. `ports` fills the placeholders for the servers A, B and DEAD, in that order.
    pub fn load(text: &str, ports: [u16; 3]) -> Self {
        let text =
            ["A", "B", "DEAD"].iter().zip(ports).fold(text.to_owned(), |text, (name, port)| {
                text.replace(&format!("{{{name}}}"), &format!("http://127.0.0.1:{port}"))
                    .replace(&format!("{{{name}_PORT}}"), &port.to_string())
            });
        serde_json::from_str(&text).unwrap()
    }

    pub async fn run(&self, builder: ClientBuilder) -> Vec<Value> {
        let defaults = Config::from_json(self.defaults.as_deref().map_or("{}", RawValue::get));
        let client = defaults.and_then(|defaults| builder.config(defaults).build());
        let mut results = Vec::new();
        for call in &self.calls {
            let result = async {
                let request = client.clone()?.request(Config::from_json(call.get())?);
                Ok(if self.group == "uri" {
                    json!({"uri": request.get_uri()?})
                } else {
                    report::response(&request.await?)
                })
            };
            results.push(result.await.unwrap_or_else(|error| report::error(&error)));
        }
        results
    }

    /// Returns each way in which the results, or the requests that the servers saw, differ from the
    /// expected ones.
    pub fn failures(&self, results: &[Value], seen: &[Value]) -> Vec<String> {
        let mut failures = Vec::new();
        for (want, got) in self.expect.iter().zip(results) {
            if !fits(want, got) || want.get("code").is_some() != got.get("code").is_some() {
                failures.push(format!("wanted {want}, got {got}"));
            }
        }
        if let Some(want) = &self.seen
            && (want.len() != seen.len()
                || !want.iter().zip(seen).all(|(want, got)| fits(want, got)))
        {
            failures.push(format!(
                "the servers should see {}, and saw {}",
                json!(want),
                json!(seen)
            ));
        }
        let printed = json!(results).to_string();
        failures.extend(
            self.secrets
                .iter()
                .filter(|it| printed.contains(*it))
                .map(|it| format!("{it} is shown")),
        );
        failures.into_iter().map(|failure| format!("{}: {failure:.600}", self.name)).collect()
    }
}

fn fits(want: &Value, got: &Value) -> bool {
    if let Some(pattern) = want["$regex"].as_str() {
        let regex = regex_lite::Regex::new(&format!("(?s){pattern}")).unwrap();
        return got.as_str().is_some_and(|text| regex.is_match(text));
    }
    if let Some(json) = want.get("$json") {
        return got.as_str().and_then(|text| serde_json::from_str::<Value>(text).ok()).as_ref()
            == Some(json);
    }
    match want.as_object().filter(|_| got.is_object()) {
        Some(keys) => {
            keys.iter().all(
                |(key, want)| if key == "data" { *want == got[key] } else { fits(want, &got[key]) },
            )
        }
        None => want == got,
    }
}
