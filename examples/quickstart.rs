//! A first tour, against a small API that this program starts on loopback.

#[path = "support/tiny_api.rs"]
mod tiny_api;

use std::time::Duration;

use axios::{CancelToken, json};
use serde::Deserialize;

#[derive(Deserialize)]
struct User {
    id: u32,
    name: String,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let api = axios::builder().base_url(tiny_api::start()?).no_proxy().build()?;

    api.interceptors().request().add(|config| {
        println!("> {} {}", config.get_method(), config.get_url().unwrap_or_default());
        Ok(config.header("X-Client", "quickstart"))
    });

    let users: Vec<User> = api.get("/users").param("limit", 2).await?.json()?;
    for user in users {
        println!("  user {} is {}", user.id, user.name);
    }

    let created = api.post("/users").json(&json!({"name": "Edsger"})).await?;
    println!("  {} {}", created.status(), created.text());

    if let Err(error) = api.get("/missing").await {
        let body = error.response().map_or("", |response| response.text());
        println!("  {}: {error}, with the body {body}", error.code());
    }

    if let Err(error) = api.get("/slow").timeout(Duration::from_millis(200)).await {
        println!("  {}: {error}", error.code());
    }

    let source = CancelToken::source();
    let call = api.get("/slow").cancel_token(&source.token());
    tokio::spawn(async move {
        tokio::time::sleep(Duration::from_millis(100)).await;
        source.cancel("the user changed their mind");
    });
    if let Err(error) = call.await {
        println!("  {}: {error}", error.code());
    }
    Ok(())
}
