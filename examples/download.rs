//! Saves a URL to a file, with a progress bar, in constant memory: `download URL FILE`.

#[path = "support/bar.rs"]
mod bar;

use std::process::ExitCode;

async fn download(url: &str, path: &str) -> axios::Result<String> {
    let response = axios::get(url).on_download_progress(bar::draw).stream().await?;
    Ok(format!("saved {} bytes to {path}", response.save(path).await?))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let [_, url, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        eprintln!("usage: download URL FILE");
        return ExitCode::from(2);
    };
    bar::finish(download(url, path).await)
}
