//! One call's presence on its client: counted, tagged and open to cancelling.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use super::{Client, State};
use crate::cancel::Watch;
use crate::platform::lock;
use crate::{CancelSource, CancelToken, Config};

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

pub(crate) struct Flight {
    pub(crate) client: Client,
    tags: Vec<(Arc<str>, CancelSource)>,
}

impl Flight {
    pub(crate) fn begin(client: Client, state: &State, config: &Config) -> (Self, Watch) {
        let mut watch = Watch::new(state.everything.token());
        let mut flight = Self { client, tags: Vec::new() };
        let can_cancel = |it: &crate::config::Options| {
            it.cancel_token.is_given() || it.signal.is_given() || !it.tags.is_empty()
        };
        if config.levels().any(can_cancel) {
            flight.arm(&mut watch, config);
        }
        flight.client.shared.activity.step(1);
        (flight, watch)
    }

    /// Watches the config's token, signal and tags, which interceptors may have changed.
    pub(crate) fn arm(&mut self, watch: &mut Watch, config: &Config) {
        for tag in config.levels().flat_map(|level| &level.tags) {
            if !self.tags.iter().any(|(joined, _)| joined == tag) {
                self.tags.push((tag.clone(), self.client.shared.tags.join(tag)));
            }
        }
        let (token, signal) = (config.get_cancel_token(), config.pick(|options| &options.signal));
        let mut waiters = Vec::new();
        waiters.extend(token.map(CancelToken::cancelled));
        waiters.extend(self.tags.iter().map(|(_, source)| source.token().cancelled()));
        watch.rearm(waiters, signal.map(|signal| signal()));
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        for (tag, source) in &self.tags {
            self.client.shared.tags.leave(tag, source);
        }
        self.client.shared.activity.step(-1);
    }
}
