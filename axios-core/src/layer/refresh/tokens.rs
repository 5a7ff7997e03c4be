//! The present token, and whose it is.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use crate::{Error, Result};

/// A token from when it is set until it is replaced, or a refresh of it fails.
pub(super) struct Generation {
    pub(super) number: u64,
    /// The same for tokens that came from refreshing one another.
    pub(super) account: u64,
    pub(super) token: Option<String>,
    /// Why its refresh failed. The error holds the client and so the [`Tokens`], which therefore
    /// never hold a generation that has one.
    pub(super) failure: OnceLock<Error>,
}

impl Generation {
    fn new(account: u64, token: Option<String>) -> Arc<Self> {
        Arc::new(Self { number: unique_number(), account, token, failure: OnceLock::new() })
    }
}

fn unique_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(super) struct Tokens {
    pub(super) current: Arc<Generation>,
    first_account: u64,
}

impl Default for Tokens {
    fn default() -> Self {
        let first_account = unique_number();
        Self { current: Generation::new(first_account, None), first_account }
    }
}

impl Tokens {
    /// Nothing tells whose a given token is, so any but the very first starts another account.
    pub(super) fn set(&mut self, token: Option<String>) {
        if token.is_some() && token == self.current.token {
            return;
        }
        let is_first = token.is_some()
            && self.current.account == self.first_account
            && self.current.token.is_none();
        let account = if is_first { self.first_account } else { unique_number() };
        self.replace(account, token);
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
        self.current = Generation::new(account, token);
    }
}
