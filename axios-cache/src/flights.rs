//! Having concurrent misses for one entry make one request.
//!
//! The first call leads, and the others wait and then look in the store again. Nobody can tell a
//! slow leader from one that is no longer polled, so followers wake it now and then. If it does not
//! run, one of them takes over.

use std::collections::{HashMap, HashSet};
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};
use std::time::Duration;

use axios_core::layer::Call;
use futures_channel::oneshot;
use futures_util::future::{Either, FutureExt, Shared, select};

use crate::lock;

/// How long a leader that has been woken has to run.
const CHECK: Duration = Duration::from_millis(50);
/// How long a body is waited for, since it may be huge or endless.
const LONGEST_BODY: Duration = Duration::from_secs(5);
const MOST_UNSHARED: usize = 4096;

#[derive(Clone, Default)]
pub(crate) struct Flights(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    flights: HashMap<String, Flight>,
    /// The groups whose last answer was of no use to others, such as a long poll's.
    unshared: HashSet<String>,
    ended: u64,
}

#[derive(Clone)]
struct Flight {
    pulse: Pulse,
    /// Cancelled if the leader is dropped.
    end: Shared<oneshot::Receiver<()>>,
}

pub(crate) enum Role {
    Lead(Lead),
    Follow(Follow),
    Alone,
}

pub(crate) enum Outcome {
    /// Whatever the leader could store is there.
    Ended,
    Abandoned,
}

impl Flights {
    pub(crate) fn join(&self, group: &str, name: &str) -> Role {
        let (key, mut state) = (format!("{group}{name}"), lock(&self.0));
        if state.unshared.contains(group) {
            return Role::Alone;
        }
        if let Some(flight) = state.flights.get(&key).cloned() {
            let seat = Seat { flights: self.clone(), key, pulse: flight.pulse };
            return Role::Follow(Follow { seat, end: flight.end });
        }
        let ((end, ended), pulse) = (oneshot::channel(), Pulse::default());
        state.flights.insert(key.clone(), Flight { pulse: pulse.clone(), end: ended.shared() });
        Role::Lead(Lead { seat: Seat { flights: self.clone(), key, pulse }, end: Some(end) })
    }

    /// Changes whenever a leader ends, after which an earlier look in the store may be outdated.
    pub(crate) fn ended(&self) -> u64 {
        lock(&self.0).ended
    }

    pub(crate) fn note_shared(&self, group: &str) {
        lock(&self.0).unshared.remove(group);
    }

    pub(crate) fn note_unshared(&self, group: &str) {
        let unshared = &mut lock(&self.0).unshared;
        if unshared.len() == MOST_UNSHARED {
            unshared.clear();
        }
        unshared.insert(group.to_owned());
    }
}

/// Names one flight, which another with the same key may have replaced.
struct Seat {
    flights: Flights,
    key: String,
    pulse: Pulse,
}

impl Seat {
    fn close(&self) {
        let mut state = lock(&self.flights.0);
        state.ended += 1;
        let is_current = state
            .flights
            .get(&self.key)
            .is_some_and(|flight| Arc::ptr_eq(&flight.pulse.0, &self.pulse.0));
        let closed = is_current.then(|| state.flights.remove(&self.key));
        drop(state);
        drop(closed);
    }
}

pub(crate) struct Lead {
    seat: Seat,
    end: Option<oneshot::Sender<()>>,
}

impl Lead {
    pub(crate) fn pulse(&self) -> Pulse {
        self.seat.pulse.clone()
    }

    pub(crate) fn note_head(&self) {
        lock(&self.seat.pulse.0).has_head = true;
    }

    pub(crate) fn end(mut self) {
        let end = self.end.take();
        drop(self);
        let _ = end.map(|end| end.send(()));
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.seat.close();
    }
}

pub(crate) struct Follow {
    seat: Seat,
    end: Shared<oneshot::Receiver<()>>,
}

impl Follow {
    pub(crate) async fn wait(mut self, call: &Call<'_>) -> Outcome {
        let mut for_body = Duration::ZERO;
        while for_body < LONGEST_BODY {
            let beats = self.seat.pulse.wake();
            let is_queued = lock(&self.seat.pulse.0).is_queued;
            let wait = select(&mut self.end, call.adapter().alarm(CHECK));
            let waited = if is_queued { call.outside_timeout(wait).await } else { wait.await };
            if let Either::Left((end, _)) = waited {
                return end.map_or(Outcome::Abandoned, |()| Outcome::Ended);
            }
            if lock(&self.seat.pulse.0).beats == beats {
                self.seat.close();
                return Outcome::Abandoned;
            }
            if lock(&self.seat.pulse.0).has_head {
                for_body += CHECK;
            }
        }
        Outcome::Ended
    }
}

/// Shows that a leader is being polled.
#[derive(Clone, Default)]
pub(crate) struct Pulse(Arc<Mutex<Signs>>);

#[derive(Default)]
struct Signs {
    beats: u64,
    waker: Option<Waker>,
    /// Whether its timeout stands still, as in a rate limit's queue. Then its followers' do too.
    is_queued: bool,
    has_head: bool,
}

impl Pulse {
    pub(crate) fn beat(&self, cx: &Context<'_>) {
        let (waker, mut signs) = (cx.waker().clone(), lock(&self.0));
        signs.beats += 1;
        let earlier = signs.waker.replace(waker);
        drop(signs);
        drop(earlier);
    }

    pub(crate) async fn during<T>(
        pulse: Option<Self>,
        call: &Call<'_>,
        work: impl Future<Output = T>,
    ) -> T {
        let mut work = pin!(work);
        poll_fn(|cx| {
            pulse.iter().for_each(|pulse| pulse.beat(cx));
            let polled = work.as_mut().poll(cx);
            pulse.iter().for_each(|pulse| lock(&pulse.0).is_queued = call.is_outside_timeout());
            polled
        })
        .await
    }

    /// Wakes the leader, and gives the beats before that.
    fn wake(&self) -> u64 {
        let mut signs = lock(&self.0);
        let (beats, waker) = (signs.beats, signs.waker.take());
        drop(signs);
        waker.into_iter().for_each(Waker::wake);
        beats
    }
}
