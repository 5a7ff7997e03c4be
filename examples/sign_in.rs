//! Calls an API as a user with OAuth 2, and saves each new refresh token for the next run.
//!
//! ```text
//! CLIENT_SECRET=... cargo run --example sign_in -- TOKEN-URL CLIENT-ID REFRESH-TOKEN-FILE URL
//! ```
//!
//! The first refresh token comes from a sign-in in the browser, for example through the oauth2 crate.
//! Leave out `CLIENT_SECRET` if your app has none.

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use axios::layer::OAuth2;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, token_url, client_id, file, url] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: sign_in TOKEN-URL CLIENT-ID REFRESH-TOKEN-FILE URL".into());
    };
    let file = std::fs::canonicalize(file)?;
    let saved = std::fs::read_to_string(&file)?;

    let mut auth = OAuth2::refresh_token(token_url, client_id, saved.trim());
    if let Ok(secret) = std::env::var("CLIENT_SECRET") {
        auth = auth.client_secret(secret);
    }
    let auth = auth.on_token(move |token| {
        if let Some(refresh_token) = token.refresh_token()
            && let Err(error) = save(&file, refresh_token)
        {
            eprintln!("cannot save the refresh token in {}: {error}", file.display());
        }
    });
    let api = axios::builder()
        .base_url(url)
        .timeout(Duration::from_secs(30))
        .token_refresh(auth.build())
        .build()?;

    let outcome = api.get("").await;
    // If the call timed out during a refresh, this waits for the new refresh token to be saved.
    api.shutdown(Duration::from_secs(5)).await;
    match outcome {
        Ok(response) => println!("{}", response.text()),
        Err(error) if error.needs_sign_in() => return Err("please sign in again".into()),
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

/// Replaces the file in one step, so that a crash cannot leave it empty. On Unix only its owner can read it.
fn save(file: &Path, refresh_token: &str) -> io::Result<()> {
    let mut new = tempfile::NamedTempFile::new_in(file.with_file_name(""))?;
    new.write_all(refresh_token.as_bytes())?;
    new.as_file().sync_all()?;
    new.persist(file)?;
    Ok(())
}
