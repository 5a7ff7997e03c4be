//! Writing out the head of each request and response.

mod bodies;

use std::fmt::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use http::HeaderMap;

use crate::adapter::Reply;
use crate::extend::{HopLayer, NextHop};
use crate::formats::redact::{header_for_log, redact_url};
use crate::{BoxFuture, MaybeSend, MaybeSync, Request, Result};
use bodies::Tap;

/// A hop layer that logs the heads of each exchange, redirects, retries and cookies included.
///
/// Query values and any header that may be secret are hidden. Paths are shown, and bodies on request.
/// Add it after other hop layers, so that it sees what they send.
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
    /// Zero if bodies are not shown.
    max_body_chars: usize,
}

impl WireLog {
    /// Hands each head to a function, as lines without a last line break.
    pub fn new(write: impl Fn(&str) + MaybeSend + MaybeSync + 'static) -> Self {
        Self { write: Arc::new(write), shows_secrets: false, max_body_chars: 0 }
    }

    /// Writes to the standard error stream.
    pub fn stderr() -> Self {
        use std::io::Write;
        // A closed pipe is no reason to fail a call.
        Self::new(|head| drop(std::io::stderr().write_all(format!("{head}\n").as_bytes())))
    }

    /// Makes each head an event at the level DEBUG, under the target `axios::wire`.
    ///
    /// It needs the feature `tracing`.
    #[cfg(feature = "tracing")]
    pub fn tracing() -> Self {
        Self::new(|head| tracing::debug!(target: "axios::wire", "{head}"))
    }

    /// Also shows so many characters of each body, decompressed, once it has ended.
    ///
    /// Of JSON and URL-encoded forms it hides the values whose names suggest a secret, and **shows the
    /// rest**. Of other bodies, and of those over 1 MiB, it gives the size. A streamed upload is not shown.
    pub fn with_bodies(self, max_chars: usize) -> Self {
        Self { max_body_chars: max_chars, ..self }
    }

    /// Hides nothing, **credentials and cookies included**.
    pub fn with_secrets(self) -> Self {
        Self { shows_secrets: true, ..self }
    }

    fn log(&self, prefix: &str, first_line: fmt::Arguments<'_>, headers: &HeaderMap) {
        let mut head = format!("{prefix} {first_line}");
        for (name, value) in headers {
            let whole = || String::from_utf8_lossy(value.as_bytes()).into_owned();
            let shown = if self.shows_secrets { whole() } else { header_for_log(name, value) };
            // A server's text must not steer the terminal.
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
            let tap = |arrow: char, headers: &HeaderMap| {
                (self.max_body_chars > 0)
                    .then(|| Tap::new(self, format!("[{number}] {arrow}"), headers, max_codings))
            };
            if let Some(body) = request.body().as_bytes()
                && let Some(tap) = tap('>', request.headers())
            {
                tap.log_whole(body);
            }

            let clock = next.call().adapter();
            let began = clock.now();
            let unanswered = Unanswered { log: self, number };
            let outcome = next.run(request).await;
            std::mem::forget(unanswered);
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
            match tap('<', reply.headers()) {
                Some(tap) => Ok(reply.map(|body| tap.watch(body))),
                None => Ok(reply),
            }
        })
    }
}

/// Ends the entry of a request that is cancelled, times out, or is withdrawn from a queue.
struct Unanswered<'a> {
    log: &'a WireLog,
    number: u64,
}

impl Drop for Unanswered<'_> {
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
