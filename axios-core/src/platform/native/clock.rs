//! The library's only source of time, background tasks and random numbers, as `clippy.toml` enforces. This
//! lets a test run the whole client on a [`Simulation`].
//!
//! The default is real time, even if a test has paused tokio's clock, since the network does not pause. A
//! call's timeouts and delays use its adapter's clock, which defaults to this module.
#![allow(clippy::disallowed_methods, reason = "this is the one place for them")]

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use super::{BoxFuture, block_on, timer};

/// Replaces the system's clock, task spawning and randomness on one thread.
pub trait Simulation {
    /// The time since the simulation began.
    fn now(&self) -> Duration;
    /// The date and time.
    fn wall_time(&self) -> SystemTime;
    /// Returns a future that resolves after `duration` of simulated time.
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()>;
    /// Runs a task on the simulation's thread.
    fn spawn(&self, work: BoxFuture<'static, ()>);
    /// Returns the next pseudo-random number, determined by the simulation's seed.
    fn random(&self) -> u64;
}

thread_local! {
    static SIMULATION: Cell<Option<&'static dyn Simulation>> = const { Cell::new(None) };
}

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Makes this thread use `simulation`. `None` restores real time.
pub fn simulate(simulation: Option<&'static dyn Simulation>) {
    SIMULATION.set(simulation);
}

pub(super) fn is_simulated() -> bool {
    SIMULATION.get().is_some()
}

/// Monotonic time since an arbitrary start.
pub fn now() -> Duration {
    SIMULATION.get().map_or_else(|| START.elapsed(), Simulation::now)
}

/// The same clock as [`now`], as an `Instant`.
#[inline]
pub fn instant() -> Instant {
    SIMULATION.get().map_or_else(Instant::now, |simulation| *START + simulation.now())
}

/// The time since an [`instant`].
#[inline]
pub fn since(earlier: Instant) -> Duration {
    instant().saturating_duration_since(earlier)
}

/// The date and time.
pub fn wall_time() -> SystemTime {
    SIMULATION.get().map_or_else(SystemTime::now, Simulation::wall_time)
}

/// A timer that needs no runtime.
pub fn sleep(duration: Duration) -> BoxFuture<'static, ()> {
    match SIMULATION.get() {
        Some(simulation) => simulation.sleep(duration),
        None => Box::pin(timer::Sleep::new(duration)),
    }
}

/// Runs work in the background without a runtime. If no thread can be started, the work is dropped.
pub fn spawn(work: BoxFuture<'static, ()>) {
    match SIMULATION.get() {
        Some(simulation) => simulation.spawn(work),
        None => drop(thread::Builder::new().name("axios-task".to_owned()).spawn(|| block_on(work))),
    }
}

/// Returns a random number, which differs between calls and between processes.
pub fn random() -> u64 {
    SIMULATION.get().map_or_else(|| RandomState::new().hash_one(()), Simulation::random)
}
