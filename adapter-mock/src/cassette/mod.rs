//! Recording to a HAR file, and replaying one.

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

/// An adapter that records real traffic in a HAR 1.2 file, or answers from one. Clones share the
/// recording.
///
/// It needs the feature `har`.
///
/// Secrets are written as `REDACTED-1`, `REDACTED-2` and so on, which match anything in a replay.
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
#[derive(Clone)]
#[doc(alias = "vcr", alias = "har")]
pub struct Cassette {
    mode: Mode,
    /// Keeps the history, and the clock of a replay.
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
    /// Answers from the content of a HAR file, and never touches the network.
    ///
    /// # Errors
    /// If it is not HAR. The message says where.
    pub fn from_bytes(har: impl AsRef<[u8]>) -> Result<Self> {
        Self::load(har.as_ref(), "the cassette", None)
    }

    fn load(har: &[u8], name: &str, folder: Option<&Path>) -> Result<Self> {
        let (mut entries, faults) = read::entries(har, name, folder)?;
        resumed::realign(&mut entries);
        let start_date = entries.first().and_then(|entry| entry.started);
        let cassette = Self::new(Mode::Replay(Arc::new(Player::new(entries, faults))));
        cassette.clock().start_at(start_date);
        Ok(cassette)
    }

    fn new(mode: Mode) -> Self {
        Self { mode, mock: MockAdapter::new(), secrets: Arc::default(), matcher: Arc::default() }
    }

    /// Also hides the headers, params and fields of these names, in any case and with or without
    /// `-` and `_`.
    #[must_use]
    pub fn hide(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names: Vec<_> = names.into_iter().map(|name| normalize_name(name.as_ref())).collect();
        self.hide_if(move |name, _| names.contains(&normalize_name(name)))
    }

    /// Also hides each value for which a function of its name and itself is true. A segment of a
    /// URL's path has the empty name.
    #[must_use]
    pub fn hide_if(
        self,
        is_secret: impl Fn(&str, &str) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.with_secrets(|secrets| secrets.add(Arc::new(is_secret)))
    }

    /// Writes and compares the values of these names as they are, although they look like secrets.
    /// Names are read as for [`hide`](Self::hide).
    #[must_use]
    pub fn show(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names = names.into_iter().map(|name| normalize_name(name.as_ref()));
        self.with_secrets(|secrets| secrets.shown.extend(names))
    }

    /// Hides nothing, so the file holds your credentials and a replay must send the same params.
    #[must_use]
    pub fn show_secrets(self) -> Self {
        self.with_secrets(|secrets| secrets.shows_all = true)
    }

    fn with_secrets(mut self, change: impl FnOnce(&mut Secrets)) -> Self {
        change(Arc::make_mut(&mut self.secrets));
        Self { matcher: Arc::new(Matcher::new(self.matcher.key())), ..self }
    }

    /// Compares requests by your own key instead of method, URL and body. The function is given
    /// both the recorded requests, with their secrets hidden, and the new ones.
    #[must_use]
    pub fn match_by(
        self,
        key: impl Fn(&http::Request<Bytes>) -> String + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { matcher: Arc::new(Matcher::new(Some(Arc::new(key)))), ..self }
    }

    /// Every request so far, as [`MockAdapter::history`] gives them.
    pub fn history(&self) -> Vec<MockRequest> {
        self.mock.history()
    }

    /// The clock of a replay. A recording runs on its adapter's.
    pub fn clock(&self) -> &MockClock {
        self.mock.clock()
    }

    /// Checks that a replay has used every entry and answered every request, or that a recording
    /// is on disk.
    ///
    /// # Errors
    /// A list of what went otherwise.
    pub fn verify(&self) -> Result<()> {
        match &self.mode {
            Mode::Replay(player) => player.verify(),
            Mode::Record(recorder) => recorder.verify(),
        }
    }

    /// The adapter whose abilities and clock the client sees.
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
                // The real adapter will open it, and report its progress.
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
