//! Limits an adapter's idle connections to `max_idle_connections`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axios_core::__private::lock;

use super::Connection;

pub(crate) struct IdleConnections {
    limit: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The idle connections, in the order in which they became idle.
    connections: BTreeMap<u64, Arc<Connection>>,
    next_key: u64,
}

/// A connection counts as idle until this guard is dropped.
pub(super) struct IdleGuard<'a> {
    list: &'a IdleConnections,
    key: u64,
}

impl IdleConnections {
    pub(crate) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, state: Mutex::default() })
    }

    /// Marks `connection` as idle. If that exceeds the limit, closes the connection that has been idle
    /// longest.
    pub(super) fn add(&self, connection: &Arc<Connection>) -> IdleGuard<'_> {
        let mut state = lock(&self.state);
        let key = state.next_key;
        state.next_key += 1;
        state.connections.insert(key, connection.clone());
        if state.connections.len() > self.limit
            && let Some((_, oldest)) = state.connections.pop_first()
        {
            oldest.retire();
        }
        IdleGuard { list: self, key }
    }
}

impl Drop for IdleGuard<'_> {
    fn drop(&mut self) {
        lock(&self.list.state).connections.remove(&self.key);
    }
}
