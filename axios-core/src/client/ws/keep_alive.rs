//! How long a WebSocket's peer may stay silent: after a ping, and after a close.

use std::sync::Arc;
use std::task::Context;
use std::time::Duration;

use crate::adapter::Adapter;
use crate::message::upgrade::channel::Channel;
use crate::platform::sleep;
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
    /// The time between pings, and how long an answer may take.
    pings: Option<(Duration, Duration)>,
    awaited: Awaited,
    alarm: Option<BoxFuture<'static, ()>>,
    is_in_grace: bool,
}

#[derive(Clone, Copy)]
enum Awaited {
    NextPing,
    /// Any change from this count of the channel's.
    SignOfLife(u64),
    Close {
        signs_of_life: u64,
        extensions: u32,
    },
}

impl KeepAlive {
    pub(super) fn new(
        clock: Option<Arc<dyn Adapter>>,
        pings: Option<(Duration, Duration)>,
    ) -> Self {
        let mut keep_alive =
            Self { clock, pings, awaited: Awaited::NextPing, alarm: None, is_in_grace: false };
        keep_alive.wait_for(Awaited::NextPing);
        keep_alive
    }

    pub(super) fn wait_for_close(&mut self, signs_of_life: u64) {
        self.wait_for(Awaited::Close { signs_of_life, extensions: 0 });
    }

    pub(super) fn stop(&mut self) {
        self.alarm = None;
    }

    fn limit(&self) -> Option<Duration> {
        match self.awaited {
            Awaited::NextPing => self.pings.map(|(interval, _)| interval),
            Awaited::SignOfLife(_) => self.pings.map(|(_, timeout)| timeout),
            Awaited::Close { .. } => Some(CLOSE_TIMEOUT),
        }
    }

    fn wait_for(&mut self, awaited: Awaited) {
        self.awaited = awaited;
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
        if matches!(self.awaited, Awaited::SignOfLife(count) if count != channel.signs_of_life()) {
            self.wait_for(Awaited::NextPing);
        }
        while self.alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready()) {
            let unanswered = match self.awaited {
                Awaited::NextPing => {
                    channel.ping(cx);
                    self.wait_for(Awaited::SignOfLife(channel.signs_of_life()));
                    continue;
                }
                Awaited::SignOfLife(_) if is_excused => {
                    self.wait_for(self.awaited);
                    continue;
                }
                Awaited::Close { signs_of_life, extensions }
                    if signs_of_life != channel.signs_of_life()
                        && extensions < MAX_CLOSE_EXTENSIONS =>
                {
                    let signs_of_life = channel.signs_of_life();
                    self.wait_for(Awaited::Close { signs_of_life, extensions: extensions + 1 });
                    continue;
                }
                _ if self.clock.is_none() && !self.is_in_grace => {
                    self.is_in_grace = true;
                    self.alarm = Some(sleep(GRACE));
                    continue;
                }
                Awaited::SignOfLife(_) => "ping",
                Awaited::Close { .. } => "close",
            };
            let limit = self.limit().unwrap_or_default().as_millis();
            let message =
                format!("the WebSocket's server did not answer a {unanswered} in {limit}ms");
            return Err(Error::new(ErrorKind::Timeout, message));
        }
        Ok(())
    }
}
