//! Sending a request again without repeating what the server has already done.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::Next;
use crate::message::request::RedirectedToGet;
use crate::platform::lock;
use crate::{BoxFuture, Request, Response, Result};

/// Runs the attempts of a layer that may retry, and determines what the next attempt should send.
///
/// For example, a POST that got a 303 response has already been processed. If the GET that follows fails,
/// only that GET may be sent again.
///
/// ```
/// # use axios_core::{Request, Response, Result, layer::Next};
/// async fn twice_if_busy(request: &Request, next: Next<'_>) -> Result<Response> {
///     let replay = next.replay();
///     let response = replay.run(request).await?;
///     match replay.again(request) {
///         // Without `is_repeatable`, this could send a POST twice.
///         Some(again) if response.status() == 503 && again.is_repeatable() => replay.run(&again).await,
///         _ => Ok(response),
///     }
/// }
/// ```
pub struct Replay<'a> {
    next: Next<'a>,
    restart: Mutex<Restart>,
}

/// Where in a redirect chain a retry would start.
#[derive(Clone)]
enum Restart {
    AtBeginning,
    /// Redirects turned the request into a GET, so a retry sends only that GET.
    After(Arc<RedirectedToGet>),
    /// A browser followed a redirect, and does not report whether it kept the method.
    Unknown,
}

impl Replay<'_> {
    /// Passes a request to the next layer, as [`Next::run`] does.
    pub fn run<'r>(&'r self, request: &'r Request) -> BoxFuture<'r, Result<Response>> {
        *lock(&self.restart) = Restart::AtBeginning;
        let mut next = self.next;
        next.replay = Some(self);
        next.run(request)
    }

    /// Returns the request to pass to `run` to retry `request`. Call it once the previous attempt has ended
    /// or been dropped. Inner layers see the same request as before, but if a redirect turned it into a
    /// GET, only that GET is actually sent.
    ///
    /// Returns `None` if the body is a stream that has been read, or if a browser redirected a request
    /// that is not idempotent and has no `Idempotency-Key`.
    pub fn again(&self, request: &Request) -> Option<Request> {
        let restart = lock(&self.restart).clone();
        match restart {
            Restart::After(redirected_to_get) => {
                let mut again = request.clone();
                again.edit().redirected_to_get = Some(redirected_to_get);
                Some(again)
            }
            _ if request.0.redirected_to_get.is_some() => Some(request.clone()),
            Restart::Unknown if !request.is_repeatable() => None,
            _ => request.body().is_replayable().then(|| request.clone()),
        }
    }
}

impl<'a> Next<'a> {
    /// Creates a `Replay`, for a layer that may send a request again.
    pub fn replay(self) -> Replay<'a> {
        Replay { next: self, restart: Mutex::new(Restart::AtBeginning) }
    }

    /// At the start of an attempt, makes each outer layer's `Replay` forget earlier redirects. An inner
    /// layer may make several attempts, and only the latest attempt's redirects decide what a retry sends.
    pub(crate) fn record_attempt(&self) {
        self.record(&Restart::AtBeginning);
    }

    pub(crate) fn record_change_to_get(&self, redirected_to_get: RedirectedToGet) {
        self.record(&Restart::After(Arc::new(redirected_to_get)));
    }

    pub(crate) fn record_browser_redirect(&self) {
        self.record(&Restart::Unknown);
    }

    #[inline]
    fn record(&self, restart: &Restart) {
        for replay in std::iter::successors(self.replay, |replay| replay.next.replay) {
            *lock(&replay.restart) = restart.clone();
        }
    }
}

impl fmt::Debug for Replay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").finish_non_exhaustive()
    }
}
