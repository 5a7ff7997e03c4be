//! Request coalescing: when several calls need the same result, one does the work and the others wait.

mod heartbeat;
mod shared_work;

use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use futures_channel::oneshot;
use futures_util::future::{Either, FutureExt, Shared, select};

use heartbeat::Heartbeat;
use shared_work::SharedWork;

use super::Call;
use crate::platform::lock;
use crate::{ByteStream, MaybeSend, MaybeSync};

/// Lets one call (the leader) do the work for a key, while other calls (the followers) wait for its
/// result. The work in progress for a key is called a flight. Clones of a `SingleFlight` share the same
/// flights.
///
/// A follower keeps its own timeout and cancellation. If the leader is dropped, all followers stop
/// waiting. If the leader is no longer polled, one follower stops waiting so that it can take over, and
/// the others wait for that one.
///
/// This example lets GETs with the same URL share one response. It cannot see cookies or tokens from a
/// token refresh, so for a client with either, use [`Duplicates::share`](crate::layer::Duplicates::share)
/// instead.
///
/// ```
/// # use axios_core as axios;
/// use axios::layer::{Next, SingleFlight};
/// use axios::{Request, Response, Result};
///
/// type Flights = SingleFlight<String, Response>;
///
/// async fn once(flights: &Flights, request: &Request, next: Next<'_>) -> Result<Response> {
///     if request.method() != "GET" || request.likely_credentials().next().is_some() {
///         return next.run(request).await;
///     }
///     let key = request.url().to_string();
///     if let Some(response) = flights.follow(&key, next.call()).await {
///         return Ok(response.shared_with(request));
///     }
///     let Some(leader) = flights.lead(key) else { return next.run(request).await };
///     let response = leader.run(next.call(), next.run(request)).await?;
///     leader.finish(response.clone());
///     Ok(response)
/// }
/// ```
pub struct SingleFlight<K, T>(Arc<Mutex<BTreeMap<K, Arc<Flight<T>>>>>);

struct Flight<T> {
    leadership: Mutex<Leadership>,
    /// Set only for work started by `run_to_end`. Every waiting call polls that work, instead of one leader
    /// call.
    shared_work: OnceLock<Weak<SharedWork<T>>>,
    /// The result of the shared work. The receiver fails if the work ends without one.
    outcome: Shared<oneshot::Receiver<T>>,
    /// Used when the work ends, to remove its key from the map and send the result to the waiting calls.
    /// `None` after that.
    ending: Mutex<Option<Ending<T>>>,
}

#[derive(Clone, Default)]
struct Leadership {
    heartbeat: Arc<Heartbeat>,
    /// True from when a follower finds that the leader is no longer polled, until another call takes
    /// over.
    is_vacant: bool,
}

struct Ending<T> {
    free_key: Box<shared_dyn!(FnOnce())>,
    followers: oneshot::Sender<T>,
}

impl<K, T> SingleFlight<K, T>
where
    K: Ord + Clone + MaybeSend + MaybeSync + 'static,
    T: Clone + MaybeSend + MaybeSync + 'static,
{
    /// Makes the caller the leader: the one call that does the work for `key`. Returns `None` if `key`
    /// already has a leader.
    pub fn lead(&self, key: K) -> Option<Leader<T>> {
        let mut flights = lock(&self.0);
        if let Some(flight) = flights.get(&key) {
            let mut leadership = lock(&flight.leadership);
            let was_vacant = std::mem::take(&mut leadership.is_vacant);
            let heartbeat = leadership.heartbeat.clone();
            return was_vacant.then(|| Leader(LeaderHandle { flight: flight.clone(), heartbeat }));
        }
        let leader = self.new_leader(key.clone());
        flights.insert(key, leader.0.flight.clone());
        Some(leader)
    }

    /// Waits for the result of the call that is doing the work for `key` (the leader). Returns `None` if
    /// there is no such call, or if it was dropped or is no longer polled. You can then call
    /// [`lead`](Self::lead).
    ///
    /// The call's timeout is paused whenever the leader's is.
    pub async fn follow(&self, key: &K, call: &Call<'_>) -> Option<T> {
        let flight = lock(&self.0).get(key).cloned()?;
        flight.follow(call).await
    }

    /// Waits for the work in progress for `key`, or starts `work` if there is none. Use it for work that
    /// must run exactly once and to completion, such as redeeming a refresh token.
    ///
    /// Every waiting call polls the work, so no call depends on another. If all of them are dropped, the
    /// work continues in the background, as with [`Call::spawn`]. A [shutdown](crate::Client::shutdown)
    /// waits for it.
    pub async fn run_to_end(
        &self,
        key: K,
        call: &Call<'_>,
        work: impl Future<Output = T> + MaybeSend + 'static,
    ) -> T {
        let leader = self.new_leader(key.clone());
        let ours = leader.0.flight.clone();
        let work = SharedWork::new(Box::pin(async move {
            let outcome = work.await;
            leader.finish(outcome.clone());
            outcome
        }));
        ours.shared_work.get_or_init(|| Arc::downgrade(&work));
        loop {
            let flight = lock(&self.0).entry(key.clone()).or_insert_with(|| ours.clone()).clone();
            if Arc::ptr_eq(&flight, &ours) {
                return work.drive(call).await;
            }
            if let Some(outcome) = flight.follow(call).await {
                return outcome;
            }
        }
    }

    fn new_leader(&self, key: K) -> Leader<T> {
        let flights = Arc::downgrade(&self.0);
        let (followers, outcome) = oneshot::channel();
        let leadership = Leadership::default();
        let heartbeat = leadership.heartbeat.clone();
        let flight = Arc::new_cyclic(|this: &Weak<Flight<T>>| {
            let this = this.clone();
            let free_key = Box::new(move || {
                let Some(flights) = flights.upgrade() else { return };
                let mut flights = lock(&flights);
                if flights.get(&key).is_some_and(|held| Arc::as_ptr(held) == this.as_ptr()) {
                    flights.remove(&key);
                }
            });
            Flight {
                leadership: Mutex::new(leadership),
                shared_work: OnceLock::new(),
                outcome: outcome.shared(),
                ending: Mutex::new(Some(Ending { free_key, followers })),
            }
        });
        Leader(LeaderHandle { flight, heartbeat })
    }
}

impl<T> Flight<T> {
    /// Removes the leader that has this heartbeat. Returns `false` if another follower has already done
    /// so.
    fn vacate(&self, stopped: &Arc<Heartbeat>) -> bool {
        let mut leadership = lock(&self.leadership);
        if !Arc::ptr_eq(&leadership.heartbeat, stopped) {
            return false;
        }
        *leadership = Leadership { heartbeat: Arc::new(stopped.successor()), is_vacant: true };
        drop(leadership);
        stopped.release_followers();
        true
    }

    /// Ends the work for this key, and wakes the waiting calls. The key is removed from the map first, so
    /// that a woken call can start new work for it.
    fn end(&self, outcome: Option<T>) {
        let Some(ending) = lock(&self.ending).take() else { return };
        (ending.free_key)();
        if let Some(outcome) = outcome {
            let _ = ending.followers.send(outcome);
        }
    }
}

impl<T: Clone + MaybeSend + MaybeSync + 'static> Flight<T> {
    async fn follow(&self, call: &Call<'_>) -> Option<T> {
        match self.shared_work.get().map(Weak::upgrade) {
            Some(Some(work)) => Some(work.drive(call).await),
            // The shared work has finished, or is being dropped along with its runtime.
            Some(None) => self.outcome.clone().await.ok(),
            None => self.follow_leader(call).await,
        }
    }

    async fn follow_leader(&self, call: &Call<'_>) -> Option<T> {
        if lock(&self.leadership).is_vacant {
            return None;
        }
        loop {
            let heartbeat = lock(&self.leadership).heartbeat.clone();
            let stopped = pin!(heartbeat.stopped(call.adapter()));
            let ended = select(self.outcome.clone(), stopped);
            match pause_with_leader(&heartbeat, call, ended).await {
                Either::Left((outcome, _)) => return outcome.ok(),
                Either::Right(_) if self.vacate(&heartbeat) => return None,
                Either::Right(_) => {}
            }
        }
    }
}

/// Awaits `wait`, and pauses the call's timeout whenever the leader's is paused.
async fn pause_with_leader<F: Future + Unpin>(
    leader: &Heartbeat,
    call: &Call<'_>,
    mut wait: F,
) -> F::Output {
    loop {
        let (is_queued, on_change) = leader.is_queued();
        let until_change = select(&mut wait, on_change);
        let waited =
            if is_queued { call.outside_timeout(until_change).await } else { until_change.await };
        if let Either::Left((output, _)) = waited {
            return output;
        }
    }
}

/// A handle for the call that does the work of a [`SingleFlight`]. If it is dropped, the followers stop
/// waiting.
///
/// A follower takes over if the leader shows no activity for 50 ms, or longer on a busy executor.
/// Followers see activity only inside [`run`](Self::run) and [`watch_body`](Self::watch_body), so await
/// everything through those.
#[must_use]
pub struct Leader<T>(LeaderHandle<T>);

/// Links a leader (the call that does the work) to its `Flight`. If a leader is no longer polled, another
/// call takes over the same `Flight` with a new handle.
struct LeaderHandle<T> {
    flight: Arc<Flight<T>>,
    heartbeat: Arc<Heartbeat>,
}

impl<T> LeaderHandle<T> {
    /// Ends the shared work with `outcome`, unless another call has taken the work over.
    fn end(&self, outcome: Option<T>) {
        let Leadership { heartbeat, is_vacant } = lock(&self.flight.leadership).clone();
        if is_vacant || Arc::ptr_eq(&heartbeat, &self.heartbeat) {
            self.flight.end(outcome);
        }
    }
}

impl<T> Leader<T> {
    /// Runs the leader's work, and lets the followers see that it is still being polled.
    pub async fn run<F: Future>(&self, call: &Call<'_>, work: F) -> F::Output {
        let heartbeat = &self.0.heartbeat;
        let mut work = pin!(work);
        poll_fn(|cx| {
            let polled = heartbeat.beat(cx, |cx| work.as_mut().poll(cx));
            heartbeat.set_queued(call.is_outside_timeout());
            polled
        })
        .await
    }

    /// Like [`run`](Self::run), for a response body that the leader's caller reads.
    pub fn watch_body(&self, mut body: ByteStream) -> ByteStream {
        let heartbeat = self.0.heartbeat.clone();
        ByteStream::from_poll(move |cx| heartbeat.beat(cx, |cx| body.poll_chunk(cx)))
    }

    /// Sends the result to the followers, and lets new work start for the key. Calling `finish` again does
    /// nothing.
    pub fn finish(&self, outcome: T) {
        self.0.end(Some(outcome));
    }
}

impl<T> Drop for Leader<T> {
    fn drop(&mut self) {
        self.0.end(None);
    }
}

impl<K, T> Default for SingleFlight<K, T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K, T> Clone for SingleFlight<K, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, T> fmt::Debug for SingleFlight<K, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SingleFlight").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Leader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Leader").finish_non_exhaustive()
    }
}
