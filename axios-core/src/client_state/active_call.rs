//! One call's presence on its client: counted, tagged and open to cancelling.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;

use super::{Client, Lifecycle, Scope, State, next_order};
use crate::cancel::CancelListener;
use crate::config::{Options, Streaming};
use crate::platform::lock;
use crate::{CancelSource, CancelToken, Config, Result};

/// For each tag in use, what cancels its calls and how many there are.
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
        // Many calls may wait for a layer's task, so only what the task itself sets cancels its
        // calls: not `cancel_all`, nor a default or an interceptor's token or tag.
        let everything = if is_task { &CancelToken::source() } else { &state.everything };
        let mut listener = CancelListener::new(everything.token());
        if is_task {
            active.arm(&mut listener, &config.without_defaults());
        } else if config.levels().any(can_cancel) {
            active.arm(&mut listener, config);
        }
        if is_counted {
            active.client.shared.activity.step(1);
        }
        (active, listener)
    }

    /// For an exchange that is no call of the user's, so nothing counts or cancels it.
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

    /// The scope of the calls that this one's interceptors make.
    pub(crate) fn interceptor_scope(&self) -> Scope {
        Scope { order: Some(self.order), ..self.scope.clone() }
    }

    /// Runs the call's layers. During a shutdown, their own calls are admitted as this one was.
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

    /// Takes up the token, signal and tags as request interceptors have left them.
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
            self.client.shared.activity.step(-1);
            self.client.shared.lifecycle.notify();
        }
    }
}
