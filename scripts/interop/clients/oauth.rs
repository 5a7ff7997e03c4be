//! Signs in with OAuth 2, and makes many calls at once while the tokens expire:
//!
//! ```text
//! oauth TOKEN-URL CLIENT-ID CLIENT-SECRET URL CALLS [REFRESH-TOKEN-FILE]
//! ```
//!
//! Without a file it calls as the program itself. With one it calls as the user whose refresh token
//! is there, and saves each new one. A flow in a browser, such as the oauth2 crate's, hands over by
//! writing the first.

use std::error::Error;
use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use axios::layer::OAuth2;
use futures::future::join_all;

const USAGE: &str = "usage: oauth TOKEN-URL CLIENT-ID CLIENT-SECRET URL CALLS [REFRESH-TOKEN-FILE]";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [token_url, id, secret, url, calls, file @ ..] = &arguments[..] else {
        return Err(USAGE.into());
    };
    let auth = match file {
        [] => OAuth2::client_credentials(token_url, id, secret),
        [file] => {
            let saved = fs::read_to_string(file)?;
            let file = fs::canonicalize(file)?;
            OAuth2::refresh_token(token_url, id, saved.trim()).client_secret(secret).on_token(
                move |token| {
                    if let Some(Err(error)) = token.refresh_token().map(|it| save(&file, it)) {
                        eprintln!("cannot save the refresh token in {}: {error}", file.display());
                    }
                },
            )
        }
        _ => return Err(USAGE.into()),
    };
    let api = axios::builder()
        .base_url(url)
        .token_refresh(auth.build())
        .rate_limit(20, Duration::from_millis(100))
        .build()?;

    let outcomes = join_all((0..calls.parse()?).map(|_: u32| api.get("").send())).await;
    let mut answers = std::collections::BTreeMap::<String, u32>::new();
    for outcome in outcomes {
        let answer = match outcome {
            Ok(response) => response.text().to_owned(),
            Err(error) if error.needs_sign_in() => "sign in again".to_owned(),
            Err(error) => error.to_string(),
        };
        *answers.entry(answer).or_default() += 1;
    }
    println!("{}", axios::json!(answers));
    Ok(())
}

/// Replaces the file in one step, since it holds the only copy of the token.
fn save(file: &Path, refresh_token: &str) -> io::Result<()> {
    let mut new = tempfile::NamedTempFile::new_in(file.with_file_name(""))?;
    new.write_all(refresh_token.as_bytes())?;
    new.persist(file)?;
    Ok(())
}
