//! What a client is made of. Its verbs and builders are in `client`.

mod activity;
mod flight;

use std::sync::{Arc, Mutex, Weak};

pub(crate) use flight::Flight;

use crate::config::Defaults;
use crate::interceptor::Lists;
use crate::jar::Jar;
use crate::platform::lock;
use crate::{CancelSource, CancelToken, Config};

/// Sends requests with shared defaults, interceptors and connections.
///
/// Cloning is cheap, and clones are the same client. Natively it is `Send + Sync`.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    /// Set on the handle that a token refresh is given, whose calls must not wait for it.
    pub(crate) refreshing: bool,
}

pub(crate) struct Shared {
    state: Mutex<Arc<State>>,
    pub(crate) activity: activity::Activity,
    pub(crate) tags: flight::Tags,
    pub(crate) duplicates: crate::builtin::InFlight,
    pub(crate) jar: Jar,
}

/// What a call begins with and keeps. A change to the client replaces it whole.
#[derive(Clone)]
pub(crate) struct State {
    pub(crate) defaults: Arc<Defaults>,
    pub(crate) interceptors: Lists,
    /// Cancels every call that began with it.
    pub(crate) everything: CancelSource,
}

impl Client {
    pub(crate) fn new(defaults: Config, jar: Jar) -> Self {
        let shared = Arc::new_cyclic(|shared: &Weak<Shared>| Shared {
            state: Mutex::new(Arc::new(State {
                defaults: Arc::new(Defaults::new(defaults, shared.clone())),
                interceptors: Lists::default(),
                everything: CancelToken::source(),
            })),
            activity: Default::default(),
            tags: Default::default(),
            duplicates: Default::default(),
            jar,
        });
        Self { shared, refreshing: false }
    }

    pub(crate) fn state(&self) -> Arc<State> {
        lock(&self.shared.state).clone()
    }

    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut current = lock(&self.shared.state);
        let mut next = State::clone(&current);
        let result = change(&mut next);
        // The old state may hold the last of a user's closure, so it drops after the lock.
        let old = std::mem::replace(&mut *current, Arc::new(next));
        drop(current);
        drop(old);
        result
    }
}
