//! A virtual clock that works on any executor.
//!
//! Executors do not report when they are idle. So one pending sleep, the *driver*, yields repeatedly. Once
//! it has been polled `QUIET_POLLS` times with no other use of the clock, time jumps to the next deadline.
//! The timers for timeouts ("alarms") never act as the driver, so a timeout alone does not advance time.
//!
//! Sleeps also poll the background work that layers start. If that work ran on another thread, it would
//! advance the clock at moments that a test cannot predict.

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

const QUIET_POLLS: u32 = 16;
/// After a timer fires, the clock waits for its task to poll it before virtual time jumps again. This is the
/// longest that it waits, in real time.
const GRACE: Duration = Duration::from_millis(100);
const NEVER: Duration = Duration::MAX;

/// The mock's virtual clock. Time is paused while calls have work to do, and skips ahead when they are
/// waiting, so a 30 s timeout fires almost at once, on any executor.
///
/// Background work that no call waits for, such as a token refresh whose caller was dropped, runs while the
/// test waits on this clock. If nothing uses the clock for 100 ms of real time, that work runs anyway.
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

/// A timer's deadline, and a sequence number that orders timers with equal deadlines.
type Key = (Duration, u64);

#[derive(Default)]
struct State {
    now: Duration,
    /// The wall-clock time at which the clock starts, if a cassette has overridden the default.
    start_date: Option<SystemTime>,
    paused: bool,
    timers: BTreeMap<Key, Entry>,
    /// A counter that increases on every request and timer event. It also supplies the timers' sequence
    /// numbers.
    activity: u64,
    driver: Option<Key>,
    /// How many times a sleep has been polled as the driver, which is the sleep that advances time.
    driver_polls: u64,
    /// The real time at which virtual time last jumped.
    jumped: Duration,
    jobs: Vec<Arc<Job>>,
}

struct Entry {
    drives: bool,
    waker: Option<Waker>,
}

impl State {
    /// Sets the virtual time, and returns the wakers of the timers that are now due.
    fn jump_to(&mut self, time: Duration) -> Vec<Waker> {
        self.now = time;
        self.jumped = now();
        self.activity += 1;
        let fired = self.timers.range_mut(..=(time, u64::MAX));
        fired.filter_map(|(_, entry)| entry.waker.take()).collect()
    }

    /// Clears the driver (the sleep that advances virtual time). Returns the wakers of all sleeps, so that
    /// one of them takes over.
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
    /// Returns the virtual time since the mock was created.
    pub fn elapsed(&self) -> Duration {
        lock(&self.0).now
    }

    /// Returns the virtual date and time. It starts at 2030-01-01T00:00:00Z, or at the time of the
    /// recording when a cassette is replayed.
    pub fn wall_time(&self) -> SystemTime {
        let default_date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_893_456_000);
        let state = lock(&self.0);
        state.start_date.unwrap_or(default_date) + state.now
    }

    #[cfg(feature = "har")]
    pub(crate) fn start_at(&self, date: Option<SystemTime>) {
        lock(&self.0).start_date = date;
    }

    /// Sleeps in virtual time. Use it in a test that must act partway through a call.
    pub fn sleep(&self, duration: Duration) -> impl Future<Output = ()> + use<> {
        self.timer(duration, true)
    }

    /// Stops the clock from skipping ahead, so that only [`advance`](Self::advance) moves time.
    pub fn pause(&self) {
        lock(&self.0).paused = true;
    }

    /// Undoes [`pause`](Self::pause), so that the clock skips ahead again.
    pub fn resume(&self) {
        self.change(|state| {
            state.paused = false;
            state.wake_sleepers()
        });
    }

    /// Moves virtual time forward by `duration` immediately.
    pub fn advance(&self, duration: Duration) {
        self.change(|state| state.jump_to(state.now.saturating_add(duration)));
        self.poll_jobs();
    }

    /// Returns a timer for a timeout. Unlike a sleep, it does not make virtual time skip ahead. It fires
    /// after `duration` of either virtual or real time, so a call that waits on something outside the mock
    /// still times out.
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

    /// Waits until nothing is using the virtual clock. A timeout that has expired in real time waits for this
    /// before it fires, because on a busy machine real time can run ahead of virtual time. The wait lasts as
    /// long as virtual time advances, and up to 2 s more if the clock is used but does not advance.
    async fn until_unused(&self) {
        const MAX_GRACES_AT_ONE_TIME: u32 = 20;
        let mut graces = 0;
        while graces < MAX_GRACES_AT_ONE_TIME {
            let time_before = self.elapsed();
            let uses_before = self.uses();
            sleep(GRACE).await;
            // If the OS paused this thread, the sleep that advances virtual time has had no chance to run.
            // Let it run before checking whether the clock was used.
            yield_once().await;
            if self.uses() == uses_before {
                return;
            }
            graces = if self.elapsed() == time_before { graces + 1 } else { 0 };
        }
    }

    fn uses(&self) -> u64 {
        let state = lock(&self.0);
        state.activity + state.driver_polls
    }

    /// Adds background work, which is polled whenever one of the clock's timers is. Returns a future that
    /// polls the work itself while nothing uses the clock. Dropping that future cancels the work.
    pub(crate) fn add_job(&self, work: BoxFuture<'static, ()>) -> impl Future<Output = ()> + use<> {
        let job = Arc::new(Job::new(work));
        self.change(|state| {
            state.activity += 1;
            state.jobs.push(job.clone());
            state.wake_sleepers()
        });
        self.clone().poll_while_unused(JobGuard(job))
    }

    /// Polls a job while nothing else uses the clock, as when the test waits in real time or has ended.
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

    /// Polls each background job once. Jobs get a no-op waker, since the caller's waker might belong to one
    /// of the jobs. So a job is never woken. Instead, while there are jobs, each pending sleep keeps waking
    /// itself and polling them.
    fn poll_jobs(&self) {
        // Polling a job polls its timers, which call `poll_jobs` again. Without this guard, that recursion
        // would poll the jobs in every possible order.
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
    /// The clock's `activity` counter when this timer was last polled as the driver (the sleep that advances
    /// virtual time).
    seen: u64,
    /// For how many consecutive polls `activity` has not changed.
    quiet: u32,
}

impl Timer {
    fn drive(&mut self, state: &mut State, waker: &Waker) -> Vec<Waker> {
        let Some(entry) = state.timers.get_mut(&self.key) else { return Vec::new() };
        entry.waker = Some(waker.clone());
        // The most recently polled sleep takes over advancing virtual time (becomes the "driver"), since the
        // previous driver might never be polled again.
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
        state.driver_polls += 1;
        let is_quiet = self.seen == state.activity;
        self.seen = state.activity;
        self.quiet = if is_quiet { self.quiet.saturating_add(1) } else { 0 };
        let may_jump = self.quiet >= QUIET_POLLS && !state.has_unnoticed_timer();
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
            let mut wakers = self.drive(state, cx.waker());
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
