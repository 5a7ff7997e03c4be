//! Timeouts for a WebSocket peer that does not respond to a ping or to a close frame.

use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use crate::adapter::Adapter;
use crate::message::upgrade::channel::Channel;
use crate::platform::sleep;
use crate::scheduler::{Liveness, PingLimits, Verdict};
use crate::{BoxFuture, Error, ErrorKind, Result};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);
/// How many times the wait for the server's close frame (`CLOSE_TIMEOUT`) restarts, for a server that is
/// still reading or sending messages.
const MAX_CLOSE_EXTENSIONS: u32 = 10;
/// Extra time after a timeout, to read a response that has already arrived. A runtime that was paused or
/// blocked fires its timers before it polls its sockets, which would otherwise cause a false timeout.
const GRACE: Duration = Duration::from_millis(250);

pub(super) struct KeepAlive {
    /// The adapter whose clock runs the timers, or `None` to use real time.
    clock: Option<Arc<dyn Adapter>>,
    /// The frame that we expect from the peer. `None` if pings are off and no close frame has been sent.
    awaited: Option<Awaited>,
    /// The value of `Channel::signs_of_life`, which counts the peer's activity, at the time the last ping or
    /// the close frame was sent.
    signs_of_life: u64,
    alarm: Option<BoxFuture<'static, ()>>,
    is_in_grace: bool,
}

enum Awaited {
    /// Waiting for a pong. Any activity from the peer counts as one.
    Pong(Liveness),
    Close {
        extensions: u32,
    },
}

impl KeepAlive {
    /// `pings` is the ping interval and the pong timeout, or `None` to send no pings.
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

    /// Sends a ping if one is due, and fails if the peer has timed out. Call this after reading everything
    /// available, or as much as fits in the buffer of unread messages. `is_read_paused` means that a pong may
    /// be waiting unread, so a missing pong is not an error.
    pub(super) fn check(
        &mut self,
        cx: &mut Context<'_>,
        channel: &mut dyn Channel,
        is_read_paused: bool,
    ) -> Result<()> {
        let has_activity = self.signs_of_life != channel.signs_of_life();
        if let Some(Awaited::Pong(liveness)) = &mut self.awaited
            && liveness.is_pinging()
            && has_activity
        {
            liveness.on_pong();
            self.restart(channel.signs_of_life());
        }
        while self.alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready()) {
            let Some(unanswered) = self.on_alarm(cx, channel, is_read_paused) else {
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

    /// Handles an expired timer. Returns the frame that got no response ("ping" or "close"), or `None` if the
    /// timer should restart.
    fn on_alarm(
        &mut self,
        cx: &mut Context<'_>,
        channel: &mut dyn Channel,
        is_read_paused: bool,
    ) -> Option<&'static str> {
        match self.awaited.as_mut()? {
            Awaited::Pong(liveness) => match liveness.on_silence(liveness.limit(), false) {
                Verdict::Ping => {
                    channel.ping(cx);
                    liveness.on_ping();
                }
                _ if is_read_paused => liveness.on_activity(),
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
