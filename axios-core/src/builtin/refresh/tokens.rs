//! The present token, and whose it is.

use std::sync::{Arc, OnceLock, Weak};

use super::renewal::Renewal;
use crate::{Error, Result};

/// A token from when it is set until it is replaced, or a refresh of it fails.
#[derive(Default)]
pub(super) struct Generation {
    /// The same for tokens that came from refreshing one another.
    pub(super) account: u64,
    pub(super) token: Option<String>,
    /// Why its refresh failed. The error holds the client and so the [`Tokens`], which therefore
    /// never hold a generation that has one.
    pub(super) failure: OnceLock<Error>,
}

#[derive(Default)]
pub(super) struct Tokens {
    pub(super) current: Arc<Generation>,
    /// The refresh of `current`. Those who run it keep it alive.
    pub(super) renewal: Weak<Renewal>,
    last_account: u64,
}

impl Tokens {
    /// Nothing tells whose a given token is, so any but the very first starts another account.
    pub(super) fn set(&mut self, token: Option<String>) {
        let is_first = self.last_account == 0 && self.current.token.is_none();
        let is_same = token.is_some() && (is_first || token == self.current.token);
        if is_same {
            self.replace(self.current.account, token);
        } else {
            self.last_account += 1;
            self.replace(self.last_account, token);
        }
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
        self.current = Arc::new(Generation { account, token, failure: OnceLock::new() });
        self.renewal = Weak::new();
    }
}
