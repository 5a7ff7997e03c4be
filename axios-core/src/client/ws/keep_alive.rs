//! How long a WebSocket's peer may stay silent: after a ping, and after a close.

use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use crate::adapter::Adapter;
use crate::message::upgrade::channel::Channel;
use crate::platform::sleep;
use crate::scheduler::{Liveness, PingLimits, Verdict};
use crate::{BoxFuture, Error, ErrorKind, Result};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);
/// How often that time starts again for a server that is still taking or sending messages.
const MAX_CLOSE_EXTENSIONS: u32 = 10;
/// A runtime that has stood still learns of its timers before its sockets. So when the time is up, it gets
/// this long to find an answer that has already come.
const GRACE: Duration = Duration::from_millis(250);

pub(super) struct KeepAlive {
    /// `None` for real time.
    clock: Option<Arc<dyn Adapter>>,
    /// `None` if there are no pings and no close has been sent.
    awaited: Option<Awaited>,
    /// The channel's count when the last ping or the close was sent.
    signs_of_life: u64,
    alarm: Option<BoxFuture<'static, ()>>,
    is_in_grace: bool,
}

enum Awaited {
    /// Any sign of life counts as the answer to a ping.
    Pong(Liveness),
    Close {
        extensions: u32,
    },
}

impl KeepAlive {
    /// `pings` has the time between pings, and how long an answer may take.
    pub(super) fn new(
        clock: Option<Arc<dyn Adapter>>,
        pings: Option<(Duration, Duration)>,
    ) -> Self {
        let limits =
            pings.map(|(interval, timeout)| PingLimits { interval, overdue: timeout, timeout });
        let awaited = limits.map(Liveness::new).map(Awaited::Pong);
        let mut keep_alive =
            Self { clock, awaited, signs_of_life: 0, alarm: None, is_in_grace: false };
        keep_alive.restart(0);
        keep_alive
    }

    pub(super) fn wait_for_close(&mut self, signs_of_life: u64) {
        self.awaited = Some(Awaited::Close { extensions: 0 });
        self.restart(signs_of_life);
    }

    pub(super) fn stop(&mut self) {
        self.alarm = None;
    }

    fn limit(&self) -> Option<Duration> {
        self.awaited.as_ref().map(|awaited| match awaited {
            Awaited::Pong(liveness) => liveness.limit(),
            Awaited::Close { .. } => CLOSE_TIMEOUT,
        })
    }

    fn restart(&mut self, signs_of_life: u64) {
        self.signs_of_life = signs_of_life;
        self.is_in_grace = false;
        self.alarm = self.limit().map(|limit| match &self.clock {
            Some(clock) => clock.alarm(limit),
            None => sleep(limit),
        });
    }

    /// Called after reading all that has come, or all that there is room for.
    pub(super) fn check(
        &mut self,
        cx: &mut Context<'_>,
        channel: &mut dyn Channel,
        is_excused: bool,
    ) -> Result<()> {
        let was_heard = self.signs_of_life != channel.signs_of_life();
        if let Some(Awaited::Pong(liveness)) = &mut self.awaited
            && liveness.is_pinging()
            && was_heard
        {
            liveness.on_pong();
            self.restart(channel.signs_of_life());
        }
        while self.alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready()) {
            let Some(unanswered) = self.on_alarm(cx, channel, is_excused) else {
                self.restart(channel.signs_of_life());
                continue;
            };
            if self.clock.is_none() && !self.is_in_grace {
                self.is_in_grace = true;
                self.alarm = Some(sleep(GRACE));
                continue;
            }
            let limit = self.limit().unwrap_or_default().as_millis();
            let message =
                format!("the WebSocket's server did not answer a {unanswered} in {limit}ms");
            return Err(Error::new(ErrorKind::Timeout, message));
        }
        Ok(())
    }

    /// Returns what the peer has failed to answer, or `None` if the wait starts again.
    fn on_alarm(
        &mut self,
        cx: &mut Context<'_>,
        channel: &mut dyn Channel,
        is_excused: bool,
    ) -> Option<&'static str> {
        match self.awaited.as_mut()? {
            Awaited::Pong(liveness) => match liveness.on_silence(liveness.limit(), false) {
                Verdict::Ping => {
                    channel.ping(cx);
                    liveness.on_ping();
                }
                _ if is_excused => liveness.on_activity(),
                _ => return Some("ping"),
            },
            Awaited::Close { extensions } => {
                if self.signs_of_life == channel.signs_of_life()
                    || *extensions == MAX_CLOSE_EXTENSIONS
                {
                    return Some("close");
                }
                *extensions += 1;
            }
        }
        None
    }
}
