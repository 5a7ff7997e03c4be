//! The present token, and whose it is.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::renewal::Renewal;
use crate::platform::lock;
use crate::{Error, Result};

/// A token from when it is set until it is replaced, or a refresh of it fails.
#[derive(Default)]
pub(super) struct Generation {
    /// The same for tokens that came from refreshing one another.
    pub(super) account: u64,
    pub(super) token: Option<String>,
    /// Its refresh, which is kept alive by those who run it.
    pub(super) renewal: Mutex<Weak<Renewal>>,
    /// Why its refresh failed. The error holds the client and so the [`Tokens`], which therefore
    /// never hold a generation that has one.
    pub(super) failure: OnceLock<Error>,
}

#[derive(Default)]
pub(super) struct Tokens {
    pub(super) current: Arc<Generation>,
    last_account: u64,
}

impl Tokens {
    /// Nothing tells whose a given token is, so any but the very first starts another account.
    pub(super) fn set(&mut self, token: Option<String>) {
        let is_first = self.last_account == 0 && self.current.token.is_none();
        if token.is_some() && token == self.current.token {
            return;
        }
        if token.is_some() && is_first {
            self.replace(self.current.account, token);
        } else {
            self.last_account += 1;
            self.replace(self.last_account, token);
        }
    }

    /// The refresh to wait for after `refused` met a 401, and what it refreshes. `spare` becomes
    /// that refresh if one is due.
    pub(super) fn renewal_for(
        &self,
        refused: &Arc<Generation>,
        spare: &Arc<Renewal>,
    ) -> Option<(Arc<Renewal>, Arc<Generation>)> {
        // After a `set_token`, only the end of a running refresh tells whether that was its doing.
        let expired = if self.current.account == refused.account { &self.current } else { refused };
        let mut renewal = lock(&expired.renewal);
        let running = renewal.upgrade().or_else(|| {
            let due = Arc::ptr_eq(&self.current, refused).then_some(spare)?;
            *renewal = Arc::downgrade(due);
            Some(due.clone())
        });
        Some((running?, expired.clone()))
    }

    /// Takes the outcome of refreshing `expired`, unless the user has set another token since.
    pub(super) fn renewed(&mut self, expired: &Arc<Generation>, outcome: &Result<String>) {
        let current = self.current.clone();
        match outcome {
            Ok(token) => {
                let is_untouched =
                    current.account == expired.account && current.token == expired.token;
                // The user's function may have called `set_token` with what it then returned.
                if is_untouched || current.token.as_ref() == Some(token) {
                    self.replace(expired.account, Some(token.clone()));
                }
            }
            Err(error) => {
                expired.failure.get_or_init(|| error.clone());
                if Arc::ptr_eq(&current, expired) {
                    self.replace(current.account, current.token.clone());
                }
            }
        }
    }

    fn replace(&mut self, account: u64, token: Option<String>) {
        self.current = Arc::new(Generation { account, token, ..Generation::default() });
    }
}
