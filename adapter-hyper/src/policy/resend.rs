//! Decides when a request that got no response may be sent again, over any version of HTTP.

use std::time::Duration;

use axios_core::{Error, Request, Stage};

/// The maximum number of resends in a row while the host responds to no other request.
const MAX_RESENDS: u32 = 32;
/// The maximum number of resends in total, for a request that the server keeps turning away while it serves
/// others.
const MAX_TOTAL_RESENDS: u32 = 1000;
/// The maximum number of resends after `REFUSED_STREAM`. The delay doubles each time, and all the delays
/// together take about 2.5 s.
const MAX_REFUSALS: u32 = 8;
const INITIAL_BACKOFF: Duration = Duration::from_millis(10);

/// A request that failed without a response.
#[derive(Debug)]
pub struct Failure {
    /// The error for the caller, if the request is not sent again.
    pub error: Error,
    /// How far the request got.
    pub kind: FailureKind,
}

/// How far a failed request got, which decides whether it may be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// No byte of the request was written.
    Unwritten,
    /// The server is closing the connection (GOAWAY), and did not process the request.
    GoAway,
    /// The server refused the stream (`REFUSED_STREAM` in HTTP/2), and did not process the request.
    Refused,
    /// The server did not process the request, and requires an older version of HTTP for it.
    NeedsOlderVersion,
    /// The stream or the connection failed before the response began.
    Unanswered,
    /// Any other failure. The request is not sent again.
    Final,
}

impl FailureKind {
    /// Pairs this kind with an error.
    pub fn with(self, error: Error) -> Failure {
        Failure { error, kind: self }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        FailureKind::Final.with(error.with_sent(true))
    }
}

/// What to do with a request after a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Send the request again after this delay.
    Resend(Duration),
    /// Resending would be safe, but the limit on resends has been reached.
    GiveUp,
    /// The request must not be sent again.
    Fail,
}

/// Counts a call's resends since its host last responded to any request. Any response resets the count,
/// because some servers close each connection after a few requests. Such a server rejects most requests in a
/// burst many times, yet serves them all in the end.
#[derive(Debug, Default)]
pub struct ResendCount {
    count: u32,
    responses: u64,
}

impl ResendCount {
    /// Counts one more resend, and returns the count. `responses` is how many responses the host has sent
    /// so far.
    pub fn add(&mut self, responses: u64) -> u32 {
        self.count = if responses == self.responses { self.count + 1 } else { 1 };
        self.responses = responses;
        self.count
    }
}

/// One request's failures so far.
#[derive(Debug, Default)]
pub struct Resends {
    count: ResendCount,
    total: u32,
    refusals: u32,
    was_sent: bool,
}

impl Resends {
    /// Whether a server may have processed the request.
    pub fn was_sent(&self) -> bool {
        self.was_sent
    }

    /// Records a failure, and decides whether to resend. `may_be_stale` means that the connection may
    /// already have been dead when the request was assigned to it.
    #[cold]
    pub fn after(
        &mut self,
        failure: &Failure,
        request: &Request,
        may_be_stale: bool,
        responses: u64,
    ) -> Next {
        let may_repeat = request.is_idempotent();
        let next = self.decide(failure, may_repeat, may_be_stale, responses);
        if request.body().is_replayable() { next } else { Next::Fail }
    }

    /// Subtracts one from the count of refused streams. Called when the refusal turns out to be due to a
    /// GOAWAY that arrived after the refusal.
    pub fn forgive_refusal(&mut self) {
        self.refusals -= 1;
    }

    fn decide(
        &mut self,
        failure: &Failure,
        may_repeat: bool,
        may_be_stale: bool,
        responses: u64,
    ) -> Next {
        let is_safe = match failure.kind {
            FailureKind::GoAway | FailureKind::Refused | FailureKind::NeedsOlderVersion => true,
            FailureKind::Unwritten => may_be_stale,
            FailureKind::Unanswered => may_be_stale && may_repeat && !self.was_sent,
            FailureKind::Final => false,
        };
        if matches!(failure.kind, FailureKind::Unanswered | FailureKind::Final) {
            self.was_sent |= failure.error.stage() > Stage::NotSent;
        }
        if !is_safe {
            return Next::Fail;
        }
        self.total += 1;
        if self.count.add(responses) > MAX_RESENDS || self.total > MAX_TOTAL_RESENDS {
            return Next::GiveUp;
        }
        if failure.kind != FailureKind::Refused {
            return Next::Resend(Duration::ZERO);
        }
        if self.refusals == MAX_REFUSALS {
            return Next::GiveUp;
        }
        self.refusals += 1;
        Next::Resend(INITIAL_BACKOFF * (1 << (self.refusals - 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::FailureKind::*;
    use super::*;

    #[test]
    fn how_often_a_request_is_sent_again() {
        for (kind, may_repeat, may_be_stale, host_responds, resends, last, was_sent) in [
            (GoAway, false, false, false, 32, Next::GiveUp, false),
            (GoAway, false, false, true, 1000, Next::GiveUp, false),
            (Refused, false, false, true, 8, Next::GiveUp, false),
            (Unwritten, false, true, false, 32, Next::GiveUp, false),
            (Unwritten, true, false, false, 0, Next::Fail, false),
            (Unanswered, true, true, true, 1, Next::Fail, true),
            (Unanswered, true, false, true, 0, Next::Fail, true),
            (Unanswered, false, true, true, 0, Next::Fail, true),
            (Final, true, true, true, 0, Next::Fail, true),
        ] {
            let failure = kind.with(Error::network("failed"));
            let mut state = Resends::default();
            let mut next = |round| {
                let responses = if host_responds { round } else { 0 };
                state.decide(&failure, may_repeat, may_be_stale, responses)
            };
            assert!((0..resends).all(|round| matches!(next(round), Next::Resend(_))), "{kind:?}");
            assert_eq!((next(resends), state.was_sent()), (last, was_sent), "{kind:?}");
        }
    }

    #[test]
    fn the_backoff_doubles_with_each_refused_stream_that_counts() {
        let refused = Refused.with(Error::network("refused"));
        let mut state = Resends::default();
        for (is_forgiven, pause) in [(false, 10), (false, 20), (true, 40), (false, 40), (false, 80)]
        {
            assert_eq!(
                state.decide(&refused, false, false, 0),
                Next::Resend(Duration::from_millis(pause))
            );
            if is_forgiven {
                state.forgive_refusal();
            }
        }
    }

    #[test]
    fn a_failure_before_the_request_was_sent_does_not_count_as_sent() {
        let mut state = Resends::default();
        state.decide(&Final.with(Error::network("no socket").with_sent(false)), true, true, 0);
        assert!(!state.was_sent());
    }
}
