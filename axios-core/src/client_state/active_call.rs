//! Registers a running call with its client, so that it is counted, tagged and can be cancelled.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;

use super::{Client, Lifecycle, Scope, State, next_order};
use crate::cancel::CancelListener;
use crate::config::{Options, Streaming};
use crate::platform::lock;
use crate::{CancelSource, CancelToken, Config, Result};

/// Maps each tag in use to the `CancelSource` that cancels the calls with that tag, and to the number of
/// those calls.
#[derive(Default)]
pub(crate) struct Tags(Mutex<BTreeMap<Arc<str>, (CancelSource, usize)>>);

impl Tags {
    pub(crate) fn cancel(&self, tag: &str, reason: &str) {
        let removed = lock(&self.0).remove(tag);
        if let Some((source, _)) = removed {
            source.cancel(reason);
        }
    }

    fn join(&self, tag: &Arc<str>) -> CancelSource {
        let mut tags = lock(&self.0);
        let (source, calls) = tags.entry(tag.clone()).or_insert_with(|| (CancelToken::source(), 0));
        *calls += 1;
        source.clone()
    }

    fn leave(&self, tag: &str, joined: &CancelSource) {
        let mut tags = lock(&self.0);
        if let Some((_, calls)) = tags.get_mut(tag).filter(|(source, _)| source.is(joined)) {
            *calls -= 1;
            if *calls == 0 {
                tags.remove(tag);
            }
        }
    }
}

/// A guard that keeps a call registered with its client until the guard is dropped.
pub(crate) struct ActiveCall {
    pub(crate) client: Client,
    pub(crate) scope: Scope,
    pub(crate) order: u64,
    tags: Vec<(Arc<str>, CancelSource)>,
    is_counted: bool,
    is_admitted: bool,
    pub(crate) is_in_background: bool,
}

impl ActiveCall {
    #[inline]
    pub(crate) fn begin(client: Client, state: &State, config: &Config) -> (Self, CancelListener) {
        let scope = client.scope();
        let order = match config.series.upgrade() {
            Some(series) => series.order,
            None => scope.order.unwrap_or_else(next_order),
        };
        let is_task = scope.task.is_some();
        // A token refresh must be able to finish during a shutdown.
        let is_admitted = is_task || client.shared.lifecycle.admits(order);
        let is_counted = is_admitted && config.streaming != Streaming::ForDownload;
        let mut active = Self {
            scope,
            client,
            order,
            tags: Vec::new(),
            is_counted,
            is_admitted,
            is_in_background: false,
        };
        // Many calls might be waiting for a task that a layer runs, such as a token refresh. So a call made
        // by that task can be cancelled only through the cancel tokens and tags that the task sets itself. It
        // ignores `cancel_all`, and any cancel tokens and tags from defaults and interceptors.
        let cancel_all = if is_task { &CancelToken::source() } else { &state.cancel_all };
        let mut listener = CancelListener::new(cancel_all.token());
        if is_task {
            active.arm(&mut listener, &config.without_defaults());
        } else if config.levels().any(can_cancel) {
            active.arm(&mut listener, config);
        }
        if is_counted {
            active.client.shared.activity.update_count(1);
        }
        (active, listener)
    }

    /// Creates the guard for a background request. The user did not start that request, so it is not counted
    /// as in flight and no token or tag cancels it.
    pub(crate) fn in_background(client: Client) -> Self {
        Self {
            client,
            scope: Scope::default(),
            order: next_order(),
            tags: Vec::new(),
            is_counted: false,
            is_admitted: true,
            is_in_background: true,
        }
    }

    /// Fails if the client was shut down before this call began.
    #[inline]
    pub(crate) fn check_admitted(&self) -> Result<()> {
        if self.is_admitted { Ok(()) } else { Err(Lifecycle::rejection()) }
    }

    /// Returns the `Scope` for any calls that this call's interceptors make. Those calls count as having
    /// started when this one did.
    pub(crate) fn interceptor_scope(&self) -> Scope {
        Scope { order: Some(self.order), ..self.scope.clone() }
    }

    /// Polls the call's layers. During a shutdown, calls that the layers make count as having started when
    /// this call did, so the shutdown accepts them if it accepted this call.
    pub(crate) fn around_layers<T>(
        &self,
        mut layers: impl Future<Output = T> + Unpin,
    ) -> impl Future<Output = T> {
        poll_fn(move |cx| {
            if self.client.shared.lifecycle.is_open() {
                return layers.poll_unpin(cx);
            }
            self.interceptor_scope().around(&mut layers).poll_unpin(cx)
        })
    }

    /// Registers the cancel token, signal and tags again, since request interceptors may have changed them.
    pub(crate) fn rearm(&mut self, listener: &mut CancelListener, config: &Config) {
        if self.scope.task.is_none() {
            self.arm(listener, config);
        }
    }

    #[cold]
    fn arm(&mut self, listener: &mut CancelListener, config: &Config) {
        for tag in config.levels().flat_map(|level| &level.tags) {
            if !self.tags.iter().any(|(joined, _)| joined == tag) {
                self.tags.push((tag.clone(), self.client.shared.tags.join(tag)));
            }
        }
        let mut tokens = Vec::from_iter(config.get_cancel_token().cloned());
        tokens.extend(self.tags.iter().map(|(_, source)| source.token()));
        listener.rearm(tokens, config.pick(|options| &options.signal).cloned());
    }
}

fn can_cancel(options: &Options) -> bool {
    options.cancel_token.is_given() || options.signal.is_given() || !options.tags.is_empty()
}

impl Drop for ActiveCall {
    fn drop(&mut self) {
        for (tag, source) in &self.tags {
            self.client.shared.tags.leave(tag, source);
        }
        if self.is_counted {
            self.client.shared.activity.update_count(-1);
            self.client.shared.lifecycle.notify();
        }
    }
}
