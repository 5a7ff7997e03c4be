//! What one call's attempts have in common.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use std::time::Duration;

use crate::adapter::Adapter;
use crate::{Client, Config, Error, Request, Result};

pub(crate) struct Call<'a> {
    pub(crate) client: &'a Client,
    pub(crate) config: &'a Config,
    pub(crate) adapter: &'a Arc<dyn Adapter>,
    started: Duration,
    attempts: AtomicU32,
    /// Whether the adapter has, or may have, sent anything.
    sent: AtomicBool,
}

impl<'a> Call<'a> {
    pub(super) fn start(client: &'a Client, config: &'a Config) -> Result<Self> {
        let adapter =
            config.get_adapter().ok_or_else(|| Error::bad_option("adapter", "none is set"))?;
        let (attempts, sent) = (AtomicU32::new(0), AtomicBool::new(false));
        Ok(Self { client, config, adapter, started: adapter.now(), attempts, sent })
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.adapter.now().saturating_sub(self.started)
    }

    /// Gives the number of attempts before this one.
    pub(super) fn count_attempt(&self) -> u32 {
        self.attempts.fetch_add(1, Ordering::Relaxed)
    }

    /// Gives what was known before.
    pub(super) fn mark_sent(&self, sent: bool) -> bool {
        self.sent.swap(sent, Ordering::Relaxed)
    }

    pub(super) fn timed<T>(
        &self,
        work: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> impl Future<Output = Result<T>> {
        within(self.config.get_timeout(), "timeout", self.config, &**self.adapter, work)
    }

    /// Gives an error the request, and says whether anything left.
    pub(super) fn explain(&self, error: Error, request: &Request) -> Error {
        let sent = self.sent.load(Ordering::Relaxed);
        let error = error.or_request(request);
        if sent { error.with_sent(true) } else { error }
    }
}

/// Runs `work` for at most `limit`. No limit costs no timer.
pub(crate) fn within<T>(
    limit: Option<Duration>,
    name: &'static str,
    config: &Config,
    clock: &dyn Adapter,
    mut work: Pin<&mut impl Future<Output = Result<T>>>,
) -> impl Future<Output = Result<T>> {
    let mut alarm = limit.map(|limit| (limit, clock.alarm(limit)));
    poll_fn(move |cx| {
        let polled = work.as_mut().poll(cx);
        match &mut alarm {
            Some((limit, alarm)) if polled.is_pending() => {
                alarm.as_mut().poll(cx).map(|()| Err(Error::timeout(name, *limit, config)))
            }
            _ => polled,
        }
    })
}
