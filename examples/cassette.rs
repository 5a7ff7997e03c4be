//! Fetches URLs through a HAR file, which is recorded if it is not there: `cassette FILE URL...`.
//! Prints a line of JSON for each.

use std::error::Error;

use axios::adapter::HyperAdapter;
use axios::json;
use axios::mock::Cassette;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let file = arguments.next().ok_or("usage: cassette FILE URL...")?;
    let cassette = Cassette::replay_or_record(file, HyperAdapter::new())?;
    let api = axios::builder().adapter(cassette).validate_status(|_| true).build()?;
    for url in arguments {
        match api.get(url).await {
            Ok(response) => println!("{}", json!([response.status().as_u16(), response.text()])),
            Err(error) => println!("{}", json!([error.code(), error.message()])),
        }
    }
    Ok(())
}
