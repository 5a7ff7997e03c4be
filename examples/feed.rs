//! Follows a feed of server-sent events through outages, as a service does, and then shuts down.
//!
//! ```text
//! cargo run --example feed -- https://api.example.com/feed
//! ```
//!
//! A second argument is the number of feeds to follow at once, for two users. Each prints its last event's
//! id, and how many events it has had.

use std::time::Duration;

use axios::{Client, Result};

/// Runs until the server responds with 204.
async fn follow(api: &Client, url: &str) -> Result<String> {
    let mut events = api.get(url).events().reconnect(100);
    let mut count = 0;
    let mut last_id = String::new();
    while let Some(event) = events.next().await? {
        count += 1;
        event.id().unwrap_or_default().clone_into(&mut last_id);
    }
    Ok(format!("{last_id} after {count} events"))
}

#[tokio::main]
async fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let url = arguments.next().ok_or_else(|| axios::Error::custom("give the feed's URL"))?;
    let feeds = arguments.next().map_or(Ok(1), |count| count.parse::<usize>());
    let feeds = feeds.map_err(|_| axios::Error::custom("the second argument must be a number"))?;

    // The server sends a comment more often than this, so a longer silence means a dead connection.
    let api = axios::builder().stall_timeout(Duration::from_secs(60)).build()?;
    let users =
        [api.create().bearer_auth("ada").build()?, api.create().bearer_auth("bob").build()?];
    let following = users.iter().cycle().take(feeds).map(|user| follow(user, &url));
    for summary in futures::future::try_join_all(following).await? {
        println!("{summary}");
    }
    api.shutdown(Duration::from_secs(10)).await;
    Ok(())
}
