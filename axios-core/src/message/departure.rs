//! What an adapter and the core tell each other about a request that waits for a
//! connection. `extend/departure.rs` has the reason.

use std::fmt;
use std::sync::Arc;

use crate::platform::SharedAny;
use crate::{Error, ErrorKind, Request, Stage};

/// Whether one layer's credentials on a request are still the newest.
pub(crate) type Check = Arc<shared_dyn!(Fn() -> bool)>;

pub(crate) struct Departure {
    pub(crate) checks: Vec<Check>,
    /// The transport's own. That of a withdrawn request is handed back with the next.
    pub(crate) permit: Option<SharedAny>,
    pub(crate) is_withdrawn: bool,
}

#[derive(Debug)]
struct Withdrawn;

impl fmt::Display for Withdrawn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the request was withdrawn to take newer credentials")
    }
}

impl std::error::Error for Withdrawn {}

/// An adapter that wraps the transport may have wrapped its error too.
pub(crate) fn is_unsent(error: &Error) -> bool {
    error.stage() == Stage::NotSent || error.downcast_ref::<Withdrawn>().is_some()
}

impl Request {
    /// For an adapter with a queue: whether the request's credentials have changed since they were
    /// put on. Ask when its turn comes, and if so [`withdraw`](Self::withdraw) it.
    pub fn is_outdated(&self) -> bool {
        let checks = self.0.notes.with_departure(|departure| departure.checks.clone());
        checks.is_some_and(|checks| checks.iter().any(|is_current| !is_current()))
    }

    /// Gives the error with which to refuse an outdated request. The core hides it from the layers,
    /// and hands `permit` back with the request that takes this one's place, through
    /// [`take_permit`](Self::take_permit). Its caller may no longer be polled, so let that expire.
    pub fn withdraw(&self, permit: SharedAny) -> Error {
        self.0.notes.with_departure(|departure| {
            departure.permit = Some(permit);
            departure.is_withdrawn = true;
        });
        Error::new(ErrorKind::Cancelled, Withdrawn.to_string()).with_source(Withdrawn)
    }

    /// Keeps a permit until the hop layers have seen the reply, if the request has credentials that
    /// can change. After a 401 or a new cookie, the calls behind it are then found outdated.
    pub fn keep_until_answered(&self, permit: impl FnOnce() -> SharedAny) {
        if self.0.notes.with_departure(|departure| !departure.checks.is_empty()) == Some(true) {
            let permit = permit();
            self.0.notes.with_departure(|departure| departure.permit = Some(permit));
        }
    }

    /// The permit that the call's last request was withdrawn or answered with. A request that has one
    /// was signed in its turn, and should leave at once.
    pub fn take_permit(&self) -> Option<SharedAny> {
        self.0.notes.with_departure(|departure| departure.permit.take())?
    }

    /// Has an adapter that wraps the transport send this request as it is, however long it waits.
    #[doc(hidden)]
    pub fn never_withdraw(&self) {
        let checks = self.0.notes.with_departure(|departure| std::mem::take(&mut departure.checks));
        drop(checks);
    }
}
