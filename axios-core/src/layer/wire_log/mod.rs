//! The wire log, which prints the headers of each request and response for debugging.

mod bodies;

use std::fmt::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use http::HeaderMap;

use crate::adapter::Reply;
use crate::extend::{HopLayer, NextHop};
use crate::formats::redact::{header_for_log, redact_url};
use crate::{BoxFuture, MaybeSend, MaybeSync, Request, Result};
use bodies::BodyLogger;

/// A `HopLayer` that logs the request line, status line and headers of every request and response, including
/// redirects, retries and cookies.
///
/// Query parameter values, and headers that may be secret, are redacted. Paths are shown. Bodies are shown
/// only with [`with_bodies`](Self::with_bodies). Add the wire log after your other `HopLayer`s, so that it
/// sees their changes to the request.
///
/// ```text
/// [1] > GET https://api.example.com/users?page=***
/// [1] > authorization: Bearer ***
/// [1] < 200 OK, HTTP/2.0, after 31 ms
/// [1] < content-type: application/json
/// ```
#[derive(Clone)]
#[must_use]
pub struct WireLog {
    write: Arc<shared_dyn!(Fn(&str))>,
    shows_secrets: bool,
    /// How many characters of each body to log. Zero turns body logging off.
    max_body_chars: usize,
}

impl WireLog {
    /// Creates a wire log that passes the first line and headers of each request and each response to
    /// `write`, as one multi-line string without a trailing newline.
    pub fn new(write: impl Fn(&str) + MaybeSend + MaybeSync + 'static) -> Self {
        Self { write: Arc::new(write), shows_secrets: false, max_body_chars: 0 }
    }

    /// Writes to the standard error stream.
    pub fn stderr() -> Self {
        use std::io::Write;
        // Ignore write errors: a closed stderr pipe should not fail the call.
        Self::new(|head| drop(std::io::stderr().write_all(format!("{head}\n").as_bytes())))
    }

    /// Emits the first line and headers of each request and each response as a `tracing` event, at DEBUG
    /// level with the target `axios::wire`.
    ///
    /// Requires the `tracing` feature.
    #[cfg(feature = "tracing")]
    pub fn tracing() -> Self {
        Self::new(|head| tracing::debug!(target: "axios::wire", "{head}"))
    }

    /// Also logs the first `max_chars` characters of each body, decompressed, once the body has ended.
    ///
    /// In JSON and URL-encoded forms, values whose names suggest a secret are redacted, and **everything else
    /// is shown**. For other bodies, and for bodies over 1 MiB, only the size is logged. A streamed upload is
    /// not logged.
    pub fn with_bodies(self, max_chars: usize) -> Self {
        Self { max_body_chars: max_chars, ..self }
    }

    /// Turns off redaction, so that **credentials and cookies are logged too**.
    pub fn with_secrets(self) -> Self {
        Self { shows_secrets: true, ..self }
    }

    fn log(&self, prefix: &str, first_line: fmt::Arguments<'_>, headers: &HeaderMap) {
        let mut head = format!("{prefix} {first_line}");
        for (name, value) in headers {
            let unredacted = || String::from_utf8_lossy(value.as_bytes()).into_owned();
            let shown = if self.shows_secrets { unredacted() } else { header_for_log(name, value) };
            // Replace control characters, so that a server cannot inject terminal escape sequences.
            let _ = write!(head, "\n{prefix} {name}: {}", shown.replace(char::is_control, " "));
        }
        (self.write)(&head);
    }
}

impl HopLayer for WireLog {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        static EXCHANGES: AtomicU64 = AtomicU64::new(1);
        if next.has_deferred_layers()
            && let Some(later) = next.defer(request)
        {
            return later;
        }
        Box::pin(async move {
            let number = EXCHANGES.fetch_add(1, Ordering::Relaxed);
            let url = request.url().to_string();
            let url = if self.shows_secrets { url } else { redact_url(&url) };
            self.log(
                &format!("[{number}] >"),
                format_args!("{} {url}", request.method()),
                request.headers(),
            );

            let max_codings = request.config().get_max_content_codings();
            let body_logger = |arrow: char, headers: &HeaderMap| {
                (self.max_body_chars > 0).then(|| {
                    BodyLogger::new(self, format!("[{number}] {arrow}"), headers, max_codings)
                })
            };
            if let Some(body) = request.body().as_bytes()
                && let Some(body_logger) = body_logger('>', request.headers())
            {
                body_logger.log_whole(body);
            }

            let clock = next.call().adapter();
            let began = clock.now();
            let log_on_drop = LogOnDrop { log: self, number };
            let outcome = next.run(request).await;
            std::mem::forget(log_on_drop);
            let took = clock.now().saturating_sub(began).as_millis();
            match &outcome {
                Ok(reply) => {
                    let status = reply.status();
                    let version = reply.version();
                    self.log(
                        &format!("[{number}] <"),
                        format_args!("{status}, {version:?}, after {took} ms"),
                        reply.headers(),
                    );
                }
                Err(error) => (self.write)(&format!("[{number}] ! {error}, after {took} ms")),
            }
            let reply = outcome?;
            match body_logger('<', reply.headers()) {
                Some(body_logger) => Ok(reply.map(|body| body_logger.watch(body))),
                None => Ok(reply),
            }
        })
    }
}

/// A drop guard that logs a final line for a request that is cancelled, times out, or is taken out of a queue
/// unsent.
struct LogOnDrop<'a> {
    log: &'a WireLog,
    number: u64,
}

impl Drop for LogOnDrop<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            (self.log.write)(&format!("[{}] ! dropped without an answer", self.number));
        }
    }
}

impl fmt::Debug for WireLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WireLog")
            .field("shows_secrets", &self.shows_secrets)
            .finish_non_exhaustive()
    }
}
