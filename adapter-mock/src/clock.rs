//! A virtual clock that needs nothing from the executor.
//!
//! No executor tells when it has run out of work. So one pending sleep, the driver, yields over
//! and over, and when it has gone a number of turns with nothing else touching the clock, time
//! jumps to the next deadline. Alarms never drive: a timeout alone does not move time.
//!
//! Sleeps also poll the work that layers leave in the background. On another thread it would move
//! time under a test's feet.

use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime};

use axios_core::__private::{lock, now, yield_once};
use axios_core::BoxFuture;
use axios_core::adapter::sleep;
use futures_util::FutureExt;
use futures_util::future::select;

use crate::job::{Job, JobGuard, PollingJobs};

const QUIET_TURNS: u32 = 16;
/// In real time, how long a timer that has fired may hold the clock until its task takes notice.
const GRACE: Duration = Duration::from_millis(100);
const NEVER: Duration = Duration::MAX;

/// The mock's time. It stands still while calls have work to do, and skips ahead when they are
/// waiting, so a 30 s timeout takes a moment on any executor.
///
/// ```
/// # use axios_adapter_mock::{MockAdapter, MockReply};
/// # futures::executor::block_on(async {
/// # let mock = MockAdapter::new();
/// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
/// # use std::time::Duration;
/// mock.on_get("/report").reply(MockReply::new(200).delay(Duration::from_secs(90)));
///
/// api.get("/report").await?;
/// assert_eq!(mock.clock().elapsed(), Duration::from_secs(90));
/// # Ok::<(), axios_core::Error>(()) }).unwrap();
/// ```
#[derive(Clone, Default)]
pub struct MockClock(Arc<Mutex<State>>);

/// A deadline, and a number that keeps equal deadlines in order.
type Key = (Duration, u64);

#[derive(Default)]
struct State {
    now: Duration,
    /// The date at the start, where it is not the usual one.
    start_date: Option<SystemTime>,
    paused: bool,
    timers: BTreeMap<Key, Entry>,
    /// Goes up with everything that happens, and numbers the timers.
    activity: u64,
    driver: Option<Key>,
    /// How many turns the drivers have taken.
    turns: u64,
    /// The real time of the last jump.
    jumped: Duration,
    jobs: Vec<Arc<Job>>,
}

struct Entry {
    drives: bool,
    waker: Option<Waker>,
}

impl State {
    /// Gives the wakers of the timers that fire.
    fn jump_to(&mut self, time: Duration) -> Vec<Waker> {
        self.now = time;
        self.jumped = now();
        self.activity += 1;
        let fired = self.timers.range_mut(..=(time, u64::MAX));
        fired.filter_map(|(_, entry)| entry.waker.take()).collect()
    }

    /// Has every sleep look again, so that one of them takes over the driving.
    fn wake_sleepers(&mut self) -> Vec<Waker> {
        self.driver = None;
        let sleepers = self.timers.values_mut().filter(|entry| entry.drives);
        sleepers.filter_map(|entry| entry.waker.take()).collect()
    }

    fn next_deadline(&self) -> Option<Duration> {
        let mut ahead = self.timers.range((self.now, u64::MAX)..).map(|(key, _)| key.0);
        ahead.next().filter(|&deadline| deadline != NEVER)
    }

    fn has_unnoticed_timer(&self) -> bool {
        let has_fired = self.timers.first_key_value().is_some_and(|(key, _)| key.0 <= self.now);
        has_fired && now() < self.jumped + GRACE
    }
}

impl MockClock {
    /// The virtual time since the mock was made.
    pub fn elapsed(&self) -> Duration {
        lock(&self.0).now
    }

    /// The virtual date, which starts at 2030-01-01T00:00:00Z, or in a replay when the recording did.
    pub fn wall_time(&self) -> SystemTime {
        let default_date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_893_456_000);
        let state = lock(&self.0);
        state.start_date.unwrap_or(default_date) + state.now
    }

    #[cfg(feature = "har")]
    pub(crate) fn start_at(&self, date: Option<SystemTime>) {
        lock(&self.0).start_date = date;
    }

    /// Waits in virtual time, for a test that acts partway through a call.
    pub fn sleep(&self, duration: Duration) -> impl Future<Output = ()> + use<> {
        self.timer(duration, true)
    }

    /// Stops the skipping, so that only [`advance`](Self::advance) moves time.
    pub fn pause(&self) {
        lock(&self.0).paused = true;
    }

    /// Starts the skipping again.
    pub fn resume(&self) {
        self.change(|state| {
            state.paused = false;
            state.wake_sleepers()
        });
    }

    /// Moves time forward at once.
    pub fn advance(&self, duration: Duration) {
        self.change(|state| state.jump_to(state.now.saturating_add(duration)));
        self.poll_jobs();
    }

    /// Also fires in real time, for a call that waits on something outside the mock.
    pub(crate) fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        let clock = self.clone();
        let real = sleep(duration);
        let real = Box::pin(async move {
            real.await;
            clock.until_unused().await;
            if lock(&clock.0).paused {
                std::future::pending::<()>().await;
            }
        });
        Box::pin(select(self.timer(duration, false), real).map(drop))
    }

    /// On a busy machine real time runs ahead. So this waits for as long as virtual time moves, and
    /// for a while longer if the clock is only in use.
    async fn until_unused(&self) {
        const MAX_GRACES_AT_ONE_TIME: u32 = 20;
        let mut graces = 0;
        while graces < MAX_GRACES_AT_ONE_TIME {
            let time_before = self.elapsed();
            let uses_before = self.uses();
            sleep(GRACE).await;
            // If this thread was held up, the driver has not had its turn yet.
            yield_once().await;
            if self.uses() == uses_before {
                return;
            }
            graces = if self.elapsed() == time_before { graces + 1 } else { 0 };
        }
    }

    fn uses(&self) -> u64 {
        let state = lock(&self.0);
        state.activity + state.turns
    }

    /// Gives the future that sees the job through if no sleep does. Dropping that drops the job.
    pub(crate) fn add_job(&self, work: BoxFuture<'static, ()>) -> impl Future<Output = ()> + use<> {
        let job = Arc::new(Job::new(work));
        self.change(|state| {
            state.activity += 1;
            state.jobs.push(job.clone());
            state.wake_sleepers()
        });
        self.clone().poll_while_unused(JobGuard(job))
    }

    /// For a test that waits in real time, or has ended.
    async fn poll_while_unused(self, job: JobGuard) {
        let job = &job.0;
        let mut is_unused = false;
        while !job.is_done() {
            let before = self.uses();
            let polling = poll_fn(|cx| if is_unused { job.poll(cx) } else { Poll::Pending });
            select(polling, sleep(GRACE)).await;
            is_unused = self.uses() == before;
        }
    }

    /// They get no waker, since the caller's may be one of their own. Sleeps keep yielding instead.
    fn poll_jobs(&self) {
        // A job's own timers get here too. Were they to go on, the jobs would be polled in every order.
        let Some(_outermost) = PollingJobs::begin() else { return };
        let jobs = {
            let mut state = lock(&self.0);
            state.jobs.retain(|job| !job.is_done());
            state.jobs.clone()
        };
        for job in jobs {
            let _ = job.poll(&mut Context::from_waker(Waker::noop()));
        }
    }

    pub(crate) fn note_activity(&self) {
        lock(&self.0).activity += 1;
    }

    fn timer(&self, duration: Duration, drives: bool) -> Timer {
        let mut key = (NEVER, 0);
        self.change(|state| {
            state.activity += 1;
            key = (state.now.saturating_add(duration), state.activity);
            state.timers.insert(key, Entry { drives, waker: None });
            if state.driver.is_none() { state.wake_sleepers() } else { Vec::new() }
        });
        Timer { clock: self.clone(), key, drives, driving: false, seen: 0, quiet: 0 }
    }

    fn change(&self, change: impl FnOnce(&mut State) -> Vec<Waker>) {
        let wakers = change(&mut lock(&self.0));
        for waker in wakers {
            waker.wake();
        }
    }
}

struct Timer {
    clock: MockClock,
    key: Key,
    drives: bool,
    driving: bool,
    /// The activity at the last turn, and for how many turns it has been that.
    seen: u64,
    quiet: u32,
}

impl Timer {
    fn turn(&mut self, state: &mut State, waker: &Waker) -> Vec<Waker> {
        let Some(entry) = state.timers.get_mut(&self.key) else { return Vec::new() };
        entry.waker = Some(waker.clone());
        // The sleep that was polled last takes over, since the old driver may never be polled again.
        let replaced = self.driving && state.driver.is_some_and(|driver| driver != self.key);
        self.driving = self.drives && !state.paused && !replaced;
        if !self.driving {
            return Vec::new();
        }
        let Some(deadline) = state.next_deadline() else {
            state.driver = None;
            self.driving = false;
            return Vec::new();
        };
        state.driver = Some(self.key);
        state.turns += 1;
        let is_quiet = self.seen == state.activity;
        self.seen = state.activity;
        self.quiet = if is_quiet { self.quiet.saturating_add(1) } else { 0 };
        let may_jump = self.quiet >= QUIET_TURNS && !state.has_unnoticed_timer();
        let mut wakers = if may_jump { state.jump_to(deadline) } else { Vec::new() };
        wakers.push(waker.clone());
        wakers
    }
}

impl Future for Timer {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.clock.poll_jobs();
        let mut fired = false;
        self.clock.clone().change(|state| {
            fired = self.key.0 <= state.now;
            if fired {
                return remove_timer(state, self.key);
            }
            let mut wakers = self.turn(state, cx.waker());
            if self.drives && !state.paused && !state.jobs.is_empty() {
                wakers.push(cx.waker().clone());
            }
            wakers
        });
        if fired { Poll::Ready(()) } else { Poll::Pending }
    }
}

fn remove_timer(state: &mut State, key: Key) -> Vec<Waker> {
    if state.timers.remove(&key).is_some() {
        state.activity += 1;
    }
    if state.driver == Some(key) { state.wake_sleepers() } else { Vec::new() }
}

impl Drop for Timer {
    fn drop(&mut self) {
        self.clock.change(|state| remove_timer(state, self.key));
    }
}

impl fmt::Debug for MockClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockClock").field("elapsed", &self.elapsed()).finish()
    }
}
