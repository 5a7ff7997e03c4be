//! A progress bar on standard error.

use axios::Progress;

pub fn draw(progress: Progress) {
    let filled = (progress.progress().unwrap_or(0.0) * 30.0) as usize;
    let rate = progress.rate().map(|rate| format!(", {:.1} MB/s", rate / 1e6)).unwrap_or_default();
    let left =
        progress.estimated().map(|left| format!(", {} s left", left.as_secs())).unwrap_or_default();
    let text = format!("{:.1} MB{rate}{left}", progress.loaded() as f64 / 1e6);
    eprint!("\r[{:<30}] {text:<40}", "#".repeat(filled));
}

/// Ends the bar's line, and prints the transfer's result.
pub fn finish(outcome: axios::Result<String>) -> std::process::ExitCode {
    eprintln!();
    match outcome {
        Ok(summary) => println!("{summary}"),
        Err(error) => {
            eprintln!("{}: {error}", error.code());
            return std::process::ExitCode::FAILURE;
        }
    }
    std::process::ExitCode::SUCCESS
}
