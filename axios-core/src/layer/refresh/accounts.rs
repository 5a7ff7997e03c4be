//! The present token, and whose it is.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::token::{Expiry, Moment, Token};
use crate::platform::{self, lock};
use crate::{Error, Result};

/// How many of an account's tokens are still known for its own, when an interceptor puts one on.
const MAX_EARLIER_TOKENS: usize = 4;

/// A token from when it is set until it is replaced, or a renewal of it fails.
#[derive(Default)]
pub(super) struct Generation {
    pub(super) number: u64,
    pub(super) access_token: Option<String>,
    pub(super) refresh_token: Option<String>,
    /// That of a token which was set by hand is filled in by the first call, which has a clock.
    expiry: OnceLock<Option<Expiry>>,
    lifetime: Option<Duration>,
    /// By the real clock.
    set_at: Duration,
    /// Whether a request has left with it, and whether the server took one.
    pub(super) was_sent: AtomicBool,
    pub(super) was_accepted: AtomicBool,
    pub(super) was_refused: AtomicBool,
    pub(super) is_being_renewed: AtomicBool,
    /// Set when a queued call gets a 401. That call will renew the token, but it may not be polled soon.
    pub(super) is_about_to_be_renewed: AtomicBool,
    /// How many calls are still to learn whether the server takes it.
    pub(super) unanswered: AtomicU32,
    /// Why its renewal failed. The error holds the client and so the [`Accounts`], which therefore
    /// never hold a generation that has one.
    pub(super) failure: OnceLock<Error>,
}

impl Generation {
    fn blank() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self { number: NEXT.fetch_add(1, Relaxed), ..Self::default() }
    }

    fn of(token: &Token) -> Self {
        Self {
            access_token: Some(token.access_token().to_owned()),
            refresh_token: token.refresh_token().map(str::to_owned),
            lifetime: token.lifetime(),
            set_at: platform::now(),
            ..Self::blank()
        }
    }

    fn expiry(&self, now: Moment) -> Option<Expiry> {
        *self.expiry.get_or_init(|| {
            // Whole seconds, so that a test's virtual times stay exact.
            let age = Duration::from_secs(platform::now().saturating_sub(self.set_at).as_secs());
            Some(Expiry::new(self.lifetime?, now, now)?.shortened(age))
        })
    }

    pub(super) fn is_on_its_way_out(&self) -> bool {
        self.is_being_renewed.load(Relaxed) || self.is_about_to_be_renewed.load(Relaxed)
    }

    pub(super) fn is_due(&self, now: Moment) -> bool {
        self.expiry(now).is_some_and(|expiry| expiry.is_due(now))
    }

    pub(super) fn has_expired(&self, now: Moment) -> bool {
        self.expiry(now).is_some_and(|expiry| expiry.has_passed(now))
    }

    /// Whether the server can be expected to take it.
    pub(super) fn is_usable(&self, now: Moment) -> bool {
        self.access_token.is_some() && !self.was_refused.load(Relaxed) && !self.has_expired(now)
    }
}

/// Tokens that came from renewing one another. A call holds on to its account, so it never gets the
/// token of whoever signs in next.
pub(super) struct Account {
    pub(super) id: u64,
    history: Mutex<History>,
}

struct History {
    latest: Arc<Generation>,
    earlier_tokens: Vec<String>,
}

impl Account {
    fn new(first: Generation) -> Arc<Self> {
        let id = first.number;
        let history = History { latest: Arc::new(first), earlier_tokens: Vec::new() };
        Arc::new(Self { id, history: Mutex::new(history) })
    }

    pub(super) fn latest(&self) -> Arc<Generation> {
        lock(&self.history).latest.clone()
    }

    pub(super) fn has_had(&self, is_token: impl Fn(&str) -> bool) -> bool {
        let history = lock(&self.history);
        history
            .earlier_tokens
            .iter()
            .chain(&history.latest.access_token)
            .any(|token| is_token(token))
    }

    fn advance(&self, next: Generation) {
        let mut history = lock(&self.history);
        let earlier = std::mem::replace(&mut history.latest, Arc::new(next));
        if earlier.access_token != history.latest.access_token {
            history.earlier_tokens.extend(earlier.access_token.clone());
        }
        if history.earlier_tokens.len() > MAX_EARLIER_TOKENS {
            history.earlier_tokens.remove(0);
        }
        drop(history);
    }
}

pub(super) struct Accounts {
    pub(super) current: Arc<Account>,
    has_switched: bool,
    pub(super) sign_ins: u64,
}

impl Accounts {
    pub(super) fn new(refresh_token: Option<String>) -> Self {
        let first = Generation { refresh_token, ..Generation::blank() };
        Self { current: Account::new(first), has_switched: false, sign_ins: 0 }
    }

    /// Nothing tells whose a given token is, so any but the very first starts another account.
    pub(super) fn sign_in(&mut self, token: &Token) {
        let latest = self.current.latest();
        let mut next = Generation::of(token);
        let is_same = latest.access_token == next.access_token;
        let refresh_tokens = latest.refresh_token.as_ref().zip(next.refresh_token.as_ref());
        let is_other_grant = refresh_tokens.is_some_and(|(old, new)| old != new);
        let is_first = !self.has_switched && latest.access_token.is_none() && !is_other_grant;
        if is_same && token.lifetime().is_none() && token.refresh_token().is_none() {
            return;
        }
        self.sign_ins += 1;
        if is_same || is_first {
            next.refresh_token = next.refresh_token.or_else(|| latest.refresh_token.clone());
            self.current.advance(next);
        } else {
            self.switch_to(next);
        }
    }

    pub(super) fn sign_out(&mut self) {
        self.sign_ins += 1;
        self.switch_to(Generation::blank());
    }

    fn switch_to(&mut self, first: Generation) {
        self.current = Account::new(first);
        self.has_switched = true;
    }

    /// Takes the token that renewing `old` has brought, unless the user has set another since.
    pub(super) fn adopt(&mut self, renewal: &Renewal, token: &Token, now: Moment) -> bool {
        let latest = self.current.latest();
        // A refresh token that has just been spent must make way for its successor.
        let is_spent =
            latest.refresh_token.is_some() && latest.refresh_token == renewal.old.refresh_token;
        let is_untouched = Arc::ptr_eq(&self.current, &renewal.account)
            && (latest.access_token == renewal.old.access_token || is_spent);
        // The user's function may have called `set_token` with what it then returned.
        if !is_untouched && latest.access_token.as_deref() != Some(token.access_token()) {
            return false;
        }
        let expiry =
            token.lifetime().and_then(|lifetime| Expiry::new(lifetime, renewal.start, now));
        renewal.account.advance(Generation { expiry: expiry.into(), ..Generation::of(token) });
        self.current = renewal.account.clone();
        true
    }

    /// The token stays, as a new generation, so that a later call can try again.
    pub(super) fn fail(&mut self, renewal: &Renewal, error: Error, now: Moment) {
        let old = &renewal.old;
        let is_rejected = error.needs_sign_in() && old.refresh_token.is_some();
        // Some issuers reject a refresh token until its access token has expired.
        let is_too_early = is_rejected && old.is_usable(now);
        let postpone = |expiry: Expiry| {
            if is_too_early { expiry.at_the_latest() } else { expiry.postponed(now) }
        };
        old.failure.get_or_init(|| error);
        if renewal.account.latest().number != old.number {
            return;
        }
        renewal.account.advance(Generation {
            access_token: old.access_token.clone(),
            // Each try with one that has been refused counts against the client at the issuer.
            refresh_token: old.refresh_token.clone().filter(|_| !is_rejected || is_too_early),
            expiry: old.expiry(now).map(postpone).into(),
            was_sent: true.into(),
            was_refused: old.was_refused.load(Relaxed).into(),
            ..Generation::blank()
        });
    }
}

/// One try at replacing a generation.
#[derive(Clone)]
pub(super) struct Renewal {
    pub(super) account: Arc<Account>,
    pub(super) old: Arc<Generation>,
    pub(super) start: Moment,
}

impl Renewal {
    pub(super) fn outcome(&self) -> Result<()> {
        self.old.failure.get().cloned().map_or(Ok(()), Err)
    }
}
