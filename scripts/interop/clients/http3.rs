//! Shows a default client finding HTTP/3. After one call it sends many at once for two users, and counts
//! the responses by HTTP version. The server responds with the bearer token.
//!
//! ```text
//! cargo run --example http3 --features http3 -- https://api.example.com/whoami 1000
//! ```

use std::collections::BTreeMap;
use std::time::Duration;

use axios::http::Version;
use axios::{Client, Error, Result};
use futures::future::try_join_all;

async fn ask(api: &Client, number: usize) -> Result<Version> {
    let user = ["ada", "grace"][number % 2];
    let response = api.post("").bearer_auth(user).json(&number).await?;
    if !response.text().ends_with(user) {
        return Err(Error::custom(format!("{user} got the answer {:?}", response.text())));
    }
    Ok(response.version())
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, count] = &arguments[..] else { return Err(Error::custom("usage: http3 URL COUNT")) };
    let count: usize = count.parse().map_err(Error::custom)?;

    let api = axios::builder().base_url(url).timeout(Duration::from_secs(60)).build()?;
    println!("first: {:?}", ask(&api, 0).await?);
    let mut counts = BTreeMap::<Version, usize>::new();
    for version in try_join_all((0..count).map(|number| ask(&api, number))).await? {
        *counts.entry(version).or_default() += 1;
    }
    println!("then: {counts:?}");
    Ok(())
}
