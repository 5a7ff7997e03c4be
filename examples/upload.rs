//! Sends a file, with a progress bar, in constant memory: `upload URL FILE [FIELD]`.
//!
//! The file is the body of a PUT, or with `FIELD` one part of a multipart POST.

#[path = "support/bar.rs"]
mod bar;

use std::process::ExitCode;

use axios::{Body, Multipart, Part};

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let request = match &std::env::args().collect::<Vec<_>>()[..] {
        [_, url, path] => axios::put(url).body(Body::file(path)),
        [_, url, path, field] => {
            axios::global().post_form(url, Multipart::new().part(field, Part::file(path)))
        }
        _ => {
            eprintln!("usage: upload URL FILE [FIELD]");
            return ExitCode::from(2);
        }
    };
    let outcome = request.on_upload_progress(bar::draw).await;
    bar::finish(outcome.map(|response| format!("{} {}", response.status(), response.text())))
}
