//! Fetches a URL with the cookies in a cookies.txt, and saves them again:
//! `session COOKIE-FILE URL [USER PASSWORD]`. With a user and a password, it uses Digest authentication.

use std::error::Error;
use std::path::Path;

use axios::CookieJar;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (file, request) = match &arguments[..] {
        [file, url] => (file, axios::get(url)),
        [file, url, user, password] => (file, axios::get(url).digest_auth(user, password)),
        _ => return Err("usage: session COOKIE-FILE URL [USER PASSWORD]".into()),
    };
    let jar = if Path::new(file).exists() { CookieJar::load(file)? } else { CookieJar::new() };
    let outcome = request.cookie_jar(&jar).await;
    // An error response may have changed the cookies too.
    jar.save(file)?;
    println!("{}", outcome?.text());
    Ok(())
}
