//! The request loop of one download: sending range requests, and retrying with backoff.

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
use super::receive::Outcome;
use super::user::CredentialRecorder;
use crate::client_state::{ActiveCall, Series};
use crate::config::{Setting, Streaming};
use crate::formats::body::file::failed;
use crate::formats::url::join::without_userinfo;
use crate::layer::retry::retry_after;
use crate::message::transfer::ProgressMeter;
use crate::platform::{follow_links, is_special, unblock};
use crate::{Config, Error, RequestBuilder, Result, StreamRequest, StreamResponse};

/// The delays after the first, second and third attempt in a row with no new bytes. A fourth such attempt
/// fails the download.
const BACKOFF: [Duration; 3] =
    [Duration::from_millis(500), Duration::from_secs(1), Duration::from_secs(2)];
const MAX_RETRY_AFTER: Duration = Duration::from_secs(60);
/// How many times a download may start from byte 0. Without a limit, it would never end if the file keeps
/// changing, or cannot be resumed and keeps being interrupted.
const MAX_STARTS: u32 = 4;

pub(super) async fn run(
    mut request: RequestBuilder,
    path: PathBuf,
    expected: Expected,
) -> Result<u64> {
    let state = request.client.state();
    let mut config = request.config.clone();
    config.attach(&state.defaults);
    // The whole download counts as one call, so it can also be cancelled between its requests.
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
            // Interceptors may have added a tag, and `cancel_tag` must still be able to cancel the download
            // by that tag after this request ends.
            let sent = head.as_ref().map_or_else(Error::config, |response| Some(response.config()));
            if let Some(sent) = sent {
                active.rearm(&mut listener, sent);
                listener.expiry = series.expiry(sent);
            }
            let (pause, failure) = match listener.race(pin!(transfer.handle_response(head))).await?
            {
                Step::Done(size) => return Ok(size),
                Step::Retry(_, error) if listener.check_expiry().is_err() => return Err(error),
                Step::Retry(pause, error) => (pause, error),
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
        // Attach the caller's original config, so that retrying with `Error::resend` does not send our
        // `Range` header.
        error.with_call_config(&config)
    })
}

enum Step {
    Done(u64),
    /// Send another request after this delay. The error is the reason that the last attempt fell short.
    Retry(Duration, Error),
}

pub(super) struct Transfer {
    request: RequestBuilder,
    /// The caller's config, merged with the client's defaults.
    pub(super) config: Arc<Config>,
    /// The destination, with symbolic links resolved. `None` for a pipe or a device, where writes cannot be
    /// undone.
    target: Option<PathBuf>,
    pub(super) path: PathBuf,
    pub(super) url: String,
    pub(super) partial: Option<Partial>,
    pub(super) meter: Option<ProgressMeter>,
    pub(super) expected: Expected,
    pub(super) recorder: CredentialRecorder,
    /// Identifies the user (by the [session](super::user::User) hash of the credentials) of this call's
    /// latest request that added bytes to the file.
    pub(super) session: Option<String>,
    /// True if the bytes on disk came from more than one response.
    pub(super) is_from_many_responses: bool,
    has_responded: bool,
    pub(super) starts: u32,
    attempts_without_progress: usize,
    /// This download's slots under the limits on concurrent downloads. Declared after `partial`, so that the
    /// file is closed before the next download gets the slots.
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
            let problem =
                "a download asks for its own ranges; use stream() and save() for one of yours";
            return Err(Error::bad_option("the header range", problem));
        }
        let url = without_userinfo(&config.get_uri()?);
        let recorder = CredentialRecorder::new(&url);
        let url = fingerprint(url.as_bytes());
        let given = path.clone();
        let wanted = url.clone();
        let inspect_target = move || {
            if is_special(&given)? {
                return Ok((None, None));
            }
            let target = follow_links(&given);
            let partial = Partial::find(&target, &wanted);
            io::Result::Ok((Some(target), partial))
        };
        let (target, partial) =
            unblock(inspect_target).await.map_err(|cause| failed("write", &path, cause))?;
        if target.is_none() && expected.is_set() {
            let problem = "nothing can be checked before a pipe or a device has got it";
            return Err(Error::bad_option("download", problem));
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
            recorder,
            session: None,
            is_from_many_responses: false,
            has_responded: false,
            starts: 0,
            attempts_without_progress: 0,
            admission: Admission::default(),
        })
    }

    pub(super) fn is_get(&self) -> bool {
        self.config.get_method() == Method::GET && self.config.get_body().is_absent()
    }

    /// Returns the offset to resume from and the validator for `If-Range`, or `None` if resuming is not
    /// possible.
    pub(super) fn resume_point(&self) -> Option<(u64, &str)> {
        let partial = self.partial.as_ref()?;
        if partial.size == 0 || !self.is_get() {
            return None;
        }
        Some((partial.size, partial.record.version.validator.as_deref()?))
    }

    async fn handle_response(&mut self, head: Result<StreamResponse>) -> Result<Step> {
        let Some(target) = self.target.clone() else {
            return head?.save(&self.path).await.map(Step::Done);
        };
        let size = |transfer: &Self| transfer.resume_point().map_or(0, |(size, _)| size);
        let before = size(self);
        let error = match self.fetch(head, target).await {
            Ok(Outcome::Complete(size)) => return Ok(Step::Done(size)),
            Ok(Outcome::Incomplete(error)) => error,
            // Retry only if the server has responded before. Until then, only the user's `retry` option
            // causes retries.
            Err(error)
                if self.has_responded && (error.is_transient() || error.is_circuit_open()) =>
            {
                error
            }
            Err(error) => return Err(error),
        };
        self.attempts_without_progress =
            if size(self) > before { 0 } else { self.attempts_without_progress + 1 };
        let should_give_up = self.attempts_without_progress > BACKOFF.len()
            || self.starts > MAX_STARTS
            || (self.starts == MAX_STARTS && self.resume_point().is_none());
        if should_give_up || !self.is_get() {
            return Err(error);
        }
        let pause = match self.attempts_without_progress {
            0 => Duration::ZERO,
            attempts => BACKOFF[attempts - 1],
        };
        Ok(Step::Retry(pause.max(self.retry_after_delay(&error).unwrap_or_default()), error))
    }

    fn retry_after_delay(&self, error: &Error) -> Option<Duration> {
        let now = self.config.get_adapter()?.wall_time();
        Some(retry_after(error.response()?.headers(), now)?.min(MAX_RETRY_AFTER))
    }

    /// Builds the request for the rest of the file. Range offsets count compressed bytes, so compression is
    /// not requested. If the server compresses anyway, the file is decompressed at the end.
    fn next_request(&self) -> StreamRequest {
        if self.target.is_none() {
            let mut plain = self.request.clone();
            plain.config.streaming = Streaming::ForDownload;
            return StreamRequest(plain);
        }
        let mut request = self.request.clone().decompress(false);
        request = request.hop_layer(self.admission.layer()).hop_layer(self.recorder.clone());
        // Detach the config from its adapter. A mock adapter stores the request, so a request that refers to
        // the adapter would form an `Arc` cycle.
        let config = Config::clone(&self.config).detached();
        let resumes = self.resume_point().is_some();
        if let Some((size, validator)) = self.resume_point() {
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

    async fn fetch(&mut self, head: Result<StreamResponse>, target: PathBuf) -> Result<Outcome> {
        let response = head?;
        self.has_responded = true;
        let head = response.response().clone();
        let outcome = self.receive(response, target).await;
        outcome.map_err(|error| error.or_response(&head))
    }
}

/// Returns true if `status` accepts or rejects the request's `Range`. Some servers return 404 for a range
/// that starts past the end of the file.
fn is_about_range(status: StatusCode, is_past_end: bool) -> bool {
    matches!(status.as_u16(), 206 | 400 | 412 | 416 | 501)
        || (is_past_end && status == StatusCode::NOT_FOUND)
}
