//! Saves a URL to a file, with a progress bar, in constant memory: `download URL FILE`. If it is
//! stopped, the same command resumes the download.

#[path = "support/bar.rs"]
mod bar;

use std::process::ExitCode;

async fn download(url: &str, path: &str) -> axios::Result<String> {
    let size = axios::get(url).on_download_progress(bar::draw).download(path).await?;
    Ok(format!("saved {size} bytes to {path}"))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let [_, url, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        eprintln!("usage: download URL FILE");
        return ExitCode::from(2);
    };
    bar::finish(download(url, path).await)
}
