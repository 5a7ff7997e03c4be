//! The requests of one download.

use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::header::{IF_RANGE, RANGE};
use http::{Method, StatusCode};

use super::expected::Expected;
use super::partial::{Partial, fingerprint};
use super::queue::Admission;
use super::receive::Ending;
use super::user::Witness;
use crate::client_state::{ActiveCall, Series};
use crate::config::{Setting, Streaming};
use crate::formats::body::file::failed;
use crate::formats::url::join::without_userinfo;
use crate::layer::retry::retry_after;
use crate::message::transfer::ProgressMeter;
use crate::platform::{follow_links, is_special, unblock};
use crate::{Config, Error, RequestBuilder, Result, StreamRequest, StreamResponse};

/// The pause after each try in a row that gained nothing. After one more, the download fails.
const PAUSES: [Duration; 3] =
    [Duration::from_millis(500), Duration::from_secs(1), Duration::from_secs(2)];
const MAX_ASKED_PAUSE: Duration = Duration::from_secs(60);
/// A file that changes or is cut as fast as it is fetched would never end.
const MAX_STARTS: u32 = 4;

pub(super) async fn run(
    mut request: RequestBuilder,
    path: PathBuf,
    expected: Expected,
) -> Result<u64> {
    let state = request.client.state();
    let mut config = request.config.clone();
    config.attach(&state.defaults);
    // It is one call, which can be cancelled between its requests too.
    let (mut active, mut listener) = ActiveCall::begin(request.client.clone(), &state, &config);
    let series = Series::new(active.order);
    request.config.series = Arc::downgrade(&series);
    listener.expiry = series.expiry(&config);
    let config = Arc::new(config);
    let outcome = async {
        active.check_admitted()?;
        listener.check()?;
        let opening = Transfer::open(request, config.clone(), path, expected);
        let mut transfer = listener.race(pin!(opening)).await?;
        loop {
            let head = listener.race(pin!(transfer.next_request().send())).await;
            // Interceptors may have added a tag, which must hold after this request has ended.
            let sent = head.as_ref().map_or_else(Error::config, |response| Some(response.config()));
            if let Some(sent) = sent {
                active.rearm(&mut listener, sent);
                listener.expiry = series.expiry(sent);
            }
            let (pause, failure) = match listener.race(pin!(transfer.go_on_with(head))).await? {
                Step::Done(size) => return Ok(size),
                Step::Again(_, error) if listener.check_expiry().is_err() => return Err(error),
                Step::Again(pause, error) => (pause, error),
            };
            if !pause.is_zero()
                && let Some(clock) = config.get_adapter()
            {
                let paused = listener.race(pin!(clock.sleep(pause).map(Ok))).await;
                paused.map_err(|error| match failure.response() {
                    Some(head) if error.is_timeout() => error.or_response(head),
                    _ => error,
                })?;
            }
            listener.check()?;
        }
    };
    outcome.await.map_err(|mut error: Error| {
        if series.sends.get() > 0 {
            error = error.with_sent(true);
        }
        // Whoever sends the error's config again must not get a range of the file.
        error.of_call(&config)
    })
}

enum Step {
    Done(u64),
    /// After this pause, because of this error.
    Again(Duration, Error),
}

pub(super) struct Transfer {
    request: RequestBuilder,
    /// The caller's, with the defaults.
    pub(super) config: Arc<Config>,
    /// `None` for a pipe or a device, from which nothing can be taken back.
    target: Option<PathBuf>,
    pub(super) path: PathBuf,
    pub(super) url: String,
    pub(super) partial: Option<Partial>,
    pub(super) meter: Option<ProgressMeter>,
    pub(super) expected: Expected,
    pub(super) witness: Witness,
    /// The [session](super::user::User) in which this call last added to the file.
    pub(super) session: Option<String>,
    /// Whether the bytes on disk came in more than one answer.
    pub(super) is_pieced_together: bool,
    has_answered: bool,
    pub(super) starts: u32,
    attempts_without_progress: usize,
    /// After `partial`, so that the file is closed before the next download goes.
    pub(super) admission: Admission,
}

impl Transfer {
    async fn open(
        request: RequestBuilder,
        config: Arc<Config>,
        path: PathBuf,
        expected: Expected,
    ) -> Result<Self> {
        expected.validate()?;
        if config.get_headers().contains_key(RANGE) {
            let fault =
                "a download asks for its own ranges; use stream() and save() for one of yours";
            return Err(Error::bad_option("the header range", fault));
        }
        let url = without_userinfo(&config.get_uri()?);
        let witness = Witness::new(&url);
        let url = fingerprint(url.as_bytes());
        let given = path.clone();
        let wanted = url.clone();
        let look = move || {
            if is_special(&given)? {
                return Ok((None, None));
            }
            let target = follow_links(&given);
            let partial = Partial::find(&target, &wanted);
            io::Result::Ok((Some(target), partial))
        };
        let (target, partial) =
            unblock(look).await.map_err(|cause| failed("write", &path, cause))?;
        if target.is_none() && expected.is_set() {
            let fault = "nothing can be checked before a pipe or a device has got it";
            return Err(Error::bad_option("download", fault));
        }
        let report = config.pick(|options| &options.on_download_progress).zip(config.get_adapter());
        let meter =
            report.and_then(|(report, clock)| ProgressMeter::new(report, clock, Arc::default()));
        Ok(Self {
            request,
            config,
            target,
            path,
            url,
            partial,
            meter,
            expected,
            witness,
            session: None,
            is_pieced_together: false,
            has_answered: false,
            starts: 0,
            attempts_without_progress: 0,
            admission: Admission::default(),
        })
    }

    pub(super) fn is_get(&self) -> bool {
        self.config.get_method() == Method::GET && self.config.get_body().is_absent()
    }

    /// The bytes that need not be fetched again, and what vouches for them.
    pub(super) fn kept(&self) -> Option<(u64, &str)> {
        let partial = self.partial.as_ref()?;
        if partial.size == 0 || !self.is_get() {
            return None;
        }
        Some((partial.size, partial.record.version.validator.as_deref()?))
    }

    async fn go_on_with(&mut self, head: Result<StreamResponse>) -> Result<Step> {
        let Some(target) = self.target.clone() else {
            return head?.save(&self.path).await.map(Step::Done);
        };
        let size = |transfer: &Self| transfer.kept().map_or(0, |(size, _)| size);
        let before = size(self);
        let error = match self.fetch(head, target).await {
            Ok(Ending::Whole(size)) => return Ok(Step::Done(size)),
            Ok(Ending::Short(error)) => error,
            // Whether to insist on a server that has never answered is for `retry` to say.
            Err(error)
                if self.has_answered && (error.is_transient() || error.is_circuit_open()) =>
            {
                error
            }
            Err(error) => return Err(error),
        };
        self.attempts_without_progress =
            if size(self) > before { 0 } else { self.attempts_without_progress + 1 };
        let is_hopeless = self.attempts_without_progress > PAUSES.len()
            || self.starts > MAX_STARTS
            || (self.starts == MAX_STARTS && self.kept().is_none());
        if is_hopeless || !self.is_get() {
            return Err(error);
        }
        let pause = match self.attempts_without_progress {
            0 => Duration::ZERO,
            attempts => PAUSES[attempts - 1],
        };
        Ok(Step::Again(pause.max(self.asked_pause(&error).unwrap_or_default()), error))
    }

    fn asked_pause(&self, error: &Error) -> Option<Duration> {
        let now = self.config.get_adapter()?.wall_time();
        Some(retry_after(error.response()?.headers(), now)?.min(MAX_ASKED_PAUSE))
    }

    /// Ranges count encoded bytes, so none are asked for, and any that come are decoded at the end.
    fn next_request(&self) -> StreamRequest {
        if self.target.is_none() {
            let mut plain = self.request.clone();
            plain.config.streaming = Streaming::ForDownload;
            return StreamRequest(plain);
        }
        let mut request = self.request.clone().decompress(false);
        request = request.hop_layer(self.admission.gate()).hop_layer(self.witness.clone());
        // A mock keeps the request, which must not keep the mock.
        let config = Config::clone(&self.config).detached();
        let resumes = self.kept().is_some();
        if let Some((size, validator)) = self.kept() {
            request = request.header(RANGE, format!("bytes={size}-")).header(IF_RANGE, validator);
        }
        let has_all =
            self.partial.as_ref().is_some_and(|it| it.record.version.length == Some(it.size));
        request = request.validate_status(move |status| {
            (resumes && is_about_range(status, has_all))
                || (status.is_success() && config.accepts_status(status))
        });
        request.config.options().on_download_progress = Setting::Removed;
        request.config.streaming = Streaming::ForDownload;
        StreamRequest(request)
    }

    async fn fetch(&mut self, head: Result<StreamResponse>, target: PathBuf) -> Result<Ending> {
        let response = head?;
        self.has_answered = true;
        let head = response.response().clone();
        let ending = self.receive(response, target).await;
        ending.map_err(|error| error.or_response(&head))
    }
}

/// Whether a status answers or refuses a request's range. Past the end, some servers say 404.
fn is_about_range(status: StatusCode, is_past_end: bool) -> bool {
    matches!(status.as_u16(), 206 | 400 | 412 | 416 | 501)
        || (is_past_end && status == StatusCode::NOT_FOUND)
}
