//! The current token, and the account (the signed-in user) that it belongs to.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::token::{Expiry, Moment, Token};
use crate::platform::{self, lock};
use crate::{Error, Result};

/// How many previous tokens an account remembers, so that an old token that an interceptor puts in a header
/// is still recognized as this account's.
const MAX_EARLIER_TOKENS: usize = 4;

/// One version of an account's token. A new `Generation` is created when the token is replaced, or when
/// renewing it fails.
#[derive(Default)]
pub(super) struct Generation {
    pub(super) number: u64,
    pub(super) access_token: Option<String>,
    pub(super) refresh_token: Option<String>,
    /// When the token expires. For a token from `sign_in`, the first call computes this, because only a
    /// call has access to the adapter's clock.
    expiry: OnceLock<Option<Expiry>>,
    lifetime: Option<Duration>,
    /// When the token was set, by the real clock rather than the adapter's.
    set_at: Duration,
    /// True once a request has been sent with this token.
    pub(super) was_sent: AtomicBool,
    /// True once the server has responded to a request with this token without rejecting it.
    pub(super) was_accepted: AtomicBool,
    pub(super) was_rejected: AtomicBool,
    pub(super) is_being_renewed: AtomicBool,
    /// Set when a request that was sent from a queue gets a 401. Its call will renew this token, but only
    /// when the caller next polls it, which might be much later.
    pub(super) is_about_to_be_renewed: AtomicBool,
    /// The number of calls that are using this token and still waiting for their response.
    pub(super) in_flight: AtomicU32,
    /// The error, if renewing this token failed. The error references the client, and through it the
    /// [`Accounts`]. To avoid a reference cycle, `Accounts` never keeps a `Generation` that has this error
    /// set.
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
            // Round the token's age down to whole seconds, so that times on a test's virtual clock stay
            // exact.
            let age = Duration::from_secs(platform::now().saturating_sub(self.set_at).as_secs());
            Some(Expiry::new(self.lifetime?, now, now)?.shortened(age))
        })
    }

    pub(super) fn is_renewal_pending(&self) -> bool {
        self.is_being_renewed.load(Relaxed) || self.is_about_to_be_renewed.load(Relaxed)
    }

    pub(super) fn is_due(&self, now: Moment) -> bool {
        self.expiry(now).is_some_and(|expiry| expiry.is_due(now))
    }

    pub(super) fn has_expired(&self, now: Moment) -> bool {
        self.expiry(now).is_some_and(|expiry| expiry.has_passed(now))
    }

    /// Returns true if there is an access token, and it has neither expired nor been rejected.
    pub(super) fn is_usable(&self, now: Moment) -> bool {
        self.access_token.is_some() && !self.was_rejected.load(Relaxed) && !self.has_expired(now)
    }
}

/// One signed-in user's current token, and the earlier tokens that it replaced. A call keeps a reference to
/// its account, so it never gets the token of the user who signs in next.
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

    pub(super) fn has_had_token(&self, is_token: impl Fn(&str) -> bool) -> bool {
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

    /// Stores a token that the application provides. A token does not reveal which user it belongs to, so
    /// each new token is assumed to be another user's and gets a new `Account`. Only the first token that
    /// this layer gets joins the existing `Account`.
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

    /// Stores the token that a renewal fetched, unless the application has set another in the meantime.
    /// Returns true if the token was stored.
    pub(super) fn adopt(&mut self, renewal: &Renewal, token: &Token, now: Moment) -> bool {
        let latest = self.current.latest();
        // If the account still holds the refresh token that this renewal used up, store the renewal's result
        // even if the access token has changed meanwhile.
        let is_consumed =
            latest.refresh_token.is_some() && latest.refresh_token == renewal.old.refresh_token;
        let is_untouched = Arc::ptr_eq(&self.current, &renewal.account)
            && (latest.access_token == renewal.old.access_token || is_consumed);
        // The application's fetch function may have called `set_token` with the same token that it then
        // returned.
        if !is_untouched && latest.access_token.as_deref() != Some(token.access_token()) {
            return false;
        }
        let expiry =
            token.lifetime().and_then(|lifetime| Expiry::new(lifetime, renewal.start, now));
        renewal.account.advance(Generation { expiry: expiry.into(), ..Generation::of(token) });
        self.current = renewal.account.clone();
        true
    }

    /// Records a failed renewal. The old token is carried into a new `Generation`, so that a later call can
    /// try to renew it again.
    pub(super) fn fail(&mut self, renewal: &Renewal, error: Error, now: Moment) {
        let old = &renewal.old;
        let is_rejected = error.needs_sign_in() && old.refresh_token.is_some();
        // Some issuers reject a refresh token until its access token has expired.
        let is_too_early = is_rejected && old.is_usable(now);
        let postpone = |expiry: Expiry| {
            if is_too_early { expiry.postponed_until_expired() } else { expiry.postponed(now) }
        };
        old.failure.get_or_init(|| error);
        if renewal.account.latest().number != old.number {
            return;
        }
        renewal.account.advance(Generation {
            access_token: old.access_token.clone(),
            // Discard a rejected refresh token, since the token's issuer can penalize the client for reusing
            // it.
            refresh_token: old.refresh_token.clone().filter(|_| !is_rejected || is_too_early),
            expiry: old.expiry(now).map(postpone).into(),
            was_sent: true.into(),
            was_rejected: old.was_rejected.load(Relaxed).into(),
            ..Generation::blank()
        });
    }
}

/// One attempt to fetch a new token to replace `old`.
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
