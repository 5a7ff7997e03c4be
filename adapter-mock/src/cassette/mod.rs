//! `Cassette`: records traffic to a HAR file, and replays it.

mod content;
mod entry;
mod fields;
mod player;
mod read;
#[cfg_attr(not(target_arch = "wasm32"), path = "record/mod.rs")]
#[cfg_attr(target_arch = "wasm32", path = "record/off.rs")]
mod record;
mod replay;
mod resumed;
mod secrets;

use std::fmt;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, SystemTime};

use axios_core::__private::normalize_name;
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Bytes, MaybeSend, MaybeSync, Request, Result, http};

use player::{Matcher, Player};
use record::Recorder;
use secrets::Secrets;

use crate::{MockAdapter, MockClock, MockRequest};

/// An adapter that records real traffic to a HAR 1.2 file, or replays responses from one. Clones share the
/// recording.
///
/// Requires the `har` feature.
///
/// Secrets are written as `REDACTED-1`, `REDACTED-2` and so on, which match any value in a replay. **A
/// compressed request body is not redacted,** including one from `compress_body`.
///
/// ```
/// # use axios_adapter_mock::Cassette;
/// # async fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<()> {
/// let cassette = Cassette::replay("tests/users.har")?;
/// let api = builder.adapter(cassette.clone()).build()?;
///
/// api.get("https://api.example.com/users").await?;
/// cassette.verify()
/// # }
/// ```
///
/// # What is redacted
///
/// - `Authorization`, cookies and the client's `sensitive_headers`.
/// - In requests and responses: headers, query parameters, form fields, JSON fields, and XML elements and
///   attributes whose names end in a word such as `token`, `secret`, `password` or `api_key`. Pagination tokens,
///   such as `next_page_token`, are not redacted.
/// - Headers, query parameters and form fields named `key`, `code` or `signature`. A short `code` or `key`,
///   such as `EUR` or `en-US`, is not redacted.
/// - Every other occurrence of a redacted value that has at least six characters. The minimum is twelve for a
///   number, a cookie whose name does not look secret, and a `key`, `code` or `signature`.
///
/// In a response, a secret number is replaced with 0. Binary bodies are not searched for secret names. In a
/// binary response, a secret that was found elsewhere is overwritten with the same number of `*`.
///
/// If a download is interrupted and resumed in the middle of a secret, that secret may stay in the file.
///
/// # Failed and incomplete exchanges
///
/// - A recorded error is replayed with the same error code. A call that got no response in time is replayed as
///   a timeout.
/// - If the recorded call stopped reading a streamed body, a replay that reads further gets an error.
/// - A resumed download cannot be replayed if the server compressed it even though the request did not allow
///   compression.
/// - If the recording process is killed, the file still replays the entries that had been written.
///
/// # HAR files from other tools
///
/// Exports from browsers, Playwright, Polly.js and mitmproxy are supported, including the way that each encodes
/// bodies. A body in a separate file is read only if that file is inside the HAR file's folder.
///
/// Other tools do not redact secrets. So a recorded value with a secret name matches any value, unless some
/// entry has exactly the request's value.
///
/// An entry that is invalid, or whose body was not saved, fails the request that matches it. A browser's 304
/// with a body is replayed as a 200. WebSocket entries are skipped.
#[derive(Clone)]
#[doc(alias = "vcr", alias = "har")]
pub struct Cassette {
    mode: Mode,
    /// Holds the request history, and the clock that a replay uses.
    mock: MockAdapter,
    secrets: Arc<Secrets>,
    matcher: Arc<Matcher>,
}

#[derive(Clone)]
enum Mode {
    Replay(Arc<Player>),
    #[cfg_attr(
        target_arch = "wasm32",
        expect(dead_code, reason = "there are no files to record to")
    )]
    Record(Arc<Recorder>),
}

impl Cassette {
    /// Replays a HAR file that is already in memory. Never uses the network.
    ///
    /// # Errors
    /// If the bytes are not valid HAR. The message says where the problem is.
    pub fn from_bytes(har: impl AsRef<[u8]>) -> Result<Self> {
        Self::load(har.as_ref(), "the cassette", None)
    }

    fn load(har: &[u8], name: &str, folder: Option<&Path>) -> Result<Self> {
        let (mut entries, errors) = read::entries(har, name, folder)?;
        resumed::realign(&mut entries);
        let start_date = entries.first().and_then(|entry| entry.started);
        let cassette = Self::new(Mode::Replay(Arc::new(Player::new(entries, errors))));
        cassette.clock().start_at(start_date);
        Ok(cassette)
    }

    fn new(mode: Mode) -> Self {
        Self { mode, mock: MockAdapter::new(), secrets: Arc::default(), matcher: Arc::default() }
    }

    /// Also redacts the headers, query parameters and fields with these names. Names are compared ignoring
    /// case, `-` and `_`.
    #[must_use]
    pub fn hide(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names: Vec<_> = names.into_iter().map(|name| normalize_name(name.as_ref())).collect();
        self.hide_if(move |name, _| names.contains(&normalize_name(name)))
    }

    /// Also redacts each value for which `is_secret(name, value)` returns true. For a segment of a URL's
    /// path, `name` is empty.
    #[must_use]
    pub fn hide_if(
        self,
        is_secret: impl Fn(&str, &str) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.with_secrets(|secrets| secrets.add(Arc::new(is_secret)))
    }

    /// Exempts the values with these names from redaction, even if they look like secrets. They are recorded
    /// as they are, and must match exactly in a replay. Names are compared as in [`hide`](Self::hide).
    #[must_use]
    pub fn show(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names = names.into_iter().map(|name| normalize_name(name.as_ref()));
        self.with_secrets(|secrets| secrets.shown.extend(names))
    }

    /// Turns off redaction. The file then contains your credentials, and a replay must send the same
    /// secrets in its URLs and bodies.
    #[must_use]
    pub fn show_secrets(self) -> Self {
        self.with_secrets(|secrets| secrets.shows_all = true)
    }

    fn with_secrets(mut self, change: impl FnOnce(&mut Secrets)) -> Self {
        change(Arc::make_mut(&mut self.secrets));
        Self { matcher: Arc::new(Matcher::new(self.matcher.key())), ..self }
    }

    /// Matches requests by the string that `key` returns, instead of by method, URL and body. `key` is
    /// called for both the recorded requests, whose secrets are redacted, and the new ones.
    #[must_use]
    pub fn match_by(
        self,
        key: impl Fn(&http::Request<Bytes>) -> String + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { matcher: Arc::new(Matcher::new(Some(Arc::new(key)))), ..self }
    }

    /// Returns every request so far, like [`MockAdapter::history`].
    pub fn history(&self) -> Vec<MockRequest> {
        self.mock.history()
    }

    /// Returns the virtual clock that a replay uses. A recording uses its adapter's clock instead.
    pub fn clock(&self) -> &MockClock {
        self.mock.clock()
    }

    /// For a replay, checks that every entry was used and every request was matched. For a recording,
    /// checks that the file was written.
    ///
    /// # Errors
    /// If a check fails. The message lists each problem.
    pub fn verify(&self) -> Result<()> {
        match &self.mode {
            Mode::Replay(player) => player.verify(),
            Mode::Record(recorder) => recorder.verify(),
        }
    }

    /// Returns the adapter whose capabilities and clock the client sees.
    fn inner(&self) -> &dyn Adapter {
        match &self.mode {
            Mode::Replay(_) => &self.mock,
            Mode::Record(recorder) => recorder.adapter(),
        }
    }
}

impl Adapter for Cassette {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let body = match (&self.mode, request.body().as_bytes()) {
                // Copy the bytes without calling `open_body`. The real adapter calls it, and reports the
                // upload progress.
                (Mode::Record(_), Some(body)) => body.clone(),
                _ => request.open_body().concat().await?,
            };
            let request = MockRequest::new(request, body, self.clock().elapsed());
            self.mock.add_to_history(&request);
            match &self.mode {
                Mode::Replay(player) => {
                    let entry = player.take(&request, &self.matcher, &self.secrets)?;
                    replay::play(entry, &request, self.clock()).await
                }
                Mode::Record(recorder) => recorder.send(&request, &self.secrets).await,
            }
        })
    }

    fn name(&self) -> &'static str {
        self.inner().name()
    }
    fn has(&self, capability: Capability) -> bool {
        self.inner().has(capability)
    }
    fn base_url(&self) -> Option<String> {
        self.inner().base_url()
    }
    fn now(&self) -> Duration {
        self.inner().now()
    }
    fn wall_time(&self) -> SystemTime {
        self.inner().wall_time()
    }
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.inner().sleep(duration)
    }
    fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.inner().alarm(duration)
    }
    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        self.inner().run_in_background(work)
    }
    fn run_on_this_thread(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        self.inner().run_on_this_thread(work)
    }
}

impl fmt::Debug for Cassette {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_recording = matches!(self.mode, Mode::Record(_));
        f.debug_struct("Cassette").field("is_recording", &is_recording).finish_non_exhaustive()
    }
}
