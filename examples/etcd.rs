//! Reads and writes keys on an etcd cluster, and carries on while a member fails.
//!
//! ```text
//! cargo run --example etcd -- balanced 10000 http://127.0.0.1:2379 http://127.0.0.1:22379 http://127.0.0.1:32379
//! ```
//!
//! The first argument is `balanced` or `in-order`, and the second is the number of calls. It prints its
//! progress, and at the end checks that no write was lost or applied twice.

use std::collections::HashMap;
use std::time::Duration;

use axios::adapter::HyperAdapter;
use axios::layer::{Replicas, Retry};
use axios::{Client, Error, Result, Value, json};
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::{StreamExt, stream};

const CALLS_AT_ONCE: usize = 50;

fn connect(replicas: Replicas) -> Result<Client> {
    // A member that cannot be reached within this time has received no request, so even a write fails over.
    let adapter = HyperAdapter::builder().connect_timeout(Duration::from_secs(1)).build()?;
    let retry = Retry::new(5)
        .attempt_timeout(Duration::from_secs(3))
        .hedge_after(Duration::from_millis(500));
    axios::builder().adapter(adapter).replicas(replicas).retry(retry).build()
}

/// etcd's reads are POSTs, so they have to be marked as safe to repeat.
async fn read(etcd: &Client, query: Value) -> Result<Value> {
    etcd.post("/v3/kv/range").idempotent(true).json(&query).await?.json()
}

async fn write(etcd: &Client, key: &str) -> Result<()> {
    etcd.post("/v3/kv/put").json(&json!({"key": key, "value": ""})).await?;
    Ok(())
}

/// How often each key under `prefix/` has been written.
async fn versions(etcd: &Client, prefix: &str) -> Result<HashMap<String, String>> {
    let [start, end] = ['/', '0'].map(|last| BASE64_STANDARD.encode(format!("{prefix}{last}")));
    let found = read(etcd, json!({"key": start, "range_end": end})).await?;
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let entries = found["kvs"].as_array().into_iter().flatten();
    Ok(entries.map(|entry| (text(&entry["key"]), text(&entry["version"]))).collect())
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (replicas, calls) = match &arguments[..] {
        [policy, calls, urls @ ..] if policy == "balanced" => (Replicas::balanced(urls), calls),
        [policy, calls, urls @ ..] if policy == "in-order" => (Replicas::in_order(urls), calls),
        _ => return Err(Error::custom("usage: etcd balanced|in-order CALLS URL...")),
    };
    let calls: usize = calls.parse().map_err(Error::custom)?;
    let etcd = connect(replicas)?;
    let prefix = format!("example-{}", std::process::id());

    let call = async |number: usize| {
        let key = BASE64_STANDARD.encode(format!("{prefix}/{}", number / 2));
        if number.is_multiple_of(2) {
            (write(&etcd, &key).await, Some(key))
        } else {
            (read(&etcd, json!({"key": key})).await.map(drop), None)
        }
    };
    let mut outcomes = stream::iter(0..calls).map(call).buffer_unordered(CALLS_AT_ONCE).enumerate();
    let mut written = Vec::new();
    let mut failed_reads = 0;
    let mut failed_writes = 0;
    while let Some((count, outcome)) = outcomes.next().await {
        match outcome {
            (Ok(()), key) => written.extend(key),
            // The write may have been applied, so it was not sent again.
            (Err(_), Some(_)) => failed_writes += 1,
            (Err(_), None) => failed_reads += 1,
        }
        if count.is_multiple_of(500) {
            println!("{count}");
        }
    }

    let versions = versions(&etcd, &prefix).await?;
    let report = json!({
        "failed_reads": failed_reads,
        "failed_writes": failed_writes,
        "lost": written.iter().filter(|key| !versions.contains_key(*key)).count(),
        "doubled": versions.values().filter(|version| *version != "1").count(),
    });
    println!("{report}");
    Ok(())
}
