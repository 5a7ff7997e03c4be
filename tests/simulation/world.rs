//! A single-threaded executor with a virtual clock and a seeded RNG. Time advances only when no task can run.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker, ready};
use std::time::{Duration, SystemTime};

use axios::BoxFuture;
use axios_core::__private::clock::{self, Simulation};
use futures::future::{LocalBoxFuture, RemoteHandle};
use futures::task::AtomicWaker;
use futures::{FutureExt, Stream, stream};

const MAX_TIME: Duration = Duration::from_secs(3600);
const MAX_POLLS: u32 = 2_000_000;

thread_local! {
    static NOW: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static CLIENT_RESUMES: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static RANDOM: Cell<u64> = const { Cell::new(0) };
    static LAST_ID: Cell<u64> = const { Cell::new(0) };
    static TASKS: RefCell<BTreeMap<u64, LocalBoxFuture<'static, ()>>> = RefCell::default();
    static TIMERS: RefCell<BTreeMap<(Duration, u64), Waker>> = RefCell::default();
    static READY: Arc<Ready> = Arc::default();
    static CLIENT_TASKS: Arc<()> = Arc::default();
}

pub fn now() -> Duration {
    NOW.get()
}

/// Returns the next random number, using the SplitMix64 algorithm.
pub fn random() -> u64 {
    RANDOM.set(RANDOM.get().wrapping_add(0x9e37_79b9_7f4a_7c15));
    let mut mixed = RANDOM.get();
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

pub fn below(end: usize) -> usize {
    (random() % end as u64) as usize
}

pub fn one_in(count: usize) -> bool {
    below(count) == 0
}

pub fn one_of<T: Copy>(choices: &[T]) -> T {
    choices[below(choices.len())]
}

pub fn millis(range: Range<u64>) -> Duration {
    Duration::from_millis(range.start + random() % (range.end - range.start))
}

pub fn next_id() -> u64 {
    LAST_ID.replace(LAST_ID.get() + 1)
}

pub fn spawn(task: impl Future<Output = ()> + 'static) {
    let id = next_id();
    TASKS.with_borrow_mut(|tasks| tasks.insert(id, task.boxed_local()));
    READY.with(|ready| ready.ids.lock().unwrap().insert(id));
}

pub fn spawn_with_handle<T: 'static>(task: impl Future<Output = T> + 'static) -> RemoteHandle<T> {
    let (task, handle) = task.remote_handle();
    spawn(task);
    handle
}

/// Spawns a task that is counted in [`client_tasks`], and paused by [`block_client`].
pub fn spawn_for_client(mut task: BoxFuture<'static, ()>) {
    let counted = CLIENT_TASKS.with(Arc::clone);
    let mut alarm = Alarm::default();
    let unless_blocked = poll_fn(move |cx| {
        ready!(alarm.poll(CLIENT_RESUMES.get(), cx));
        task.poll_unpin(cx)
    });
    spawn(unless_blocked.map(move |()| drop(counted)));
}

/// Simulates blocking the client's thread: its tasks are paused while the servers keep running.
pub async fn block_client(duration: Duration) {
    CLIENT_RESUMES.set(now() + duration);
    sleep(duration).await;
}

/// Advances the clock in the middle of a poll, to simulate slow code.
pub fn advance(duration: Duration) {
    NOW.set(now() + duration);
    let mut due = TIMERS.take();
    TIMERS.set(due.split_off(&(now(), u64::MAX)));
    due.into_values().for_each(Waker::wake);
}

pub fn client_tasks() -> usize {
    CLIENT_TASKS.with(Arc::strong_count) - 1
}

/// A timer that wakes one task. Polling it again replaces both the deadline and the waker.
#[derive(Debug, Default)]
pub struct Alarm(Option<(Duration, u64)>);

impl Alarm {
    pub fn poll(&mut self, time: Duration, cx: &Context<'_>) -> Poll<()> {
        if now() >= time {
            return Poll::Ready(());
        }
        let key = (time, next_id());
        *self = Self(Some(key));
        TIMERS.with_borrow_mut(|timers| timers.insert(key, cx.waker().clone()));
        Poll::Pending
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let waker = self.0.and_then(|key| TIMERS.with_borrow_mut(|timers| timers.remove(&key)));
        drop(waker);
    }
}

pub fn sleep_until(time: Duration) -> BoxFuture<'static, ()> {
    let mut alarm = Alarm::default();
    Box::pin(poll_fn(move |cx| alarm.poll(time, cx)))
}

pub fn sleep(duration: Duration) -> BoxFuture<'static, ()> {
    sleep_until(now().saturating_add(duration))
}

struct World;

impl Simulation for World {
    fn now(&self) -> Duration {
        now()
    }
    fn wall_time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000) + now()
    }
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        sleep(duration)
    }
    fn spawn(&self, work: BoxFuture<'static, ()>) {
        spawn_for_client(work);
    }
    fn random(&self) -> u64 {
        random()
    }
}

/// The ids of woken tasks or futures. Wake order is discarded, because tokio's `watch` randomizes it.
#[derive(Default)]
struct Ready {
    ids: Mutex<BTreeSet<u64>>,
    owner: AtomicWaker,
}

struct IdWaker(u64, Arc<Ready>);

impl Wake for IdWaker {
    fn wake(self: Arc<Self>) {
        self.1.ids.lock().unwrap().insert(self.0);
        self.1.owner.wake();
    }
}

/// A deterministic `FuturesUnordered`, which polls woken futures in their original order.
pub fn unordered<F: Future>(
    futures: impl Iterator<Item = F>,
) -> impl Stream<Item = F::Output> + Unpin {
    let mut futures: BTreeMap<u64, _> = (0..).zip(futures.map(Box::pin)).collect();
    let ready =
        Arc::new(Ready { ids: Mutex::new(futures.keys().copied().collect()), ..Ready::default() });
    stream::poll_fn(move |cx| {
        ready.owner.register(cx.waker());
        let woken = ready.ids.lock().unwrap().clone();
        for id in woken {
            ready.ids.lock().unwrap().remove(&id);
            let waker = Waker::from(Arc::new(IdWaker(id, ready.clone())));
            if let Some(future) = futures.get_mut(&id)
                && let Poll::Ready(output) = future.poll_unpin(&mut Context::from_waker(&waker))
            {
                futures.remove(&id);
                return Poll::Ready(Some(output));
            }
        }
        if futures.is_empty() { Poll::Ready(None) } else { Poll::Pending }
    })
}

/// Polls one of the ready tasks, or else moves the clock to the next alarm.
fn step() {
    let ready = READY.with(Arc::clone);
    let chosen = {
        let mut ready = ready.ids.lock().unwrap();
        let chosen = ready.iter().nth(below(ready.len().max(1))).copied();
        chosen.inspect(|id| _ = ready.remove(id))
    };
    let Some(id) = chosen else {
        let next = TIMERS.with_borrow(|timers| timers.keys().next().copied());
        let (time, _) = next.expect("every task waits for ever");
        assert!(time < MAX_TIME, "the calls have not ended in an hour");
        return advance(time - now());
    };
    let Some(mut task) = TASKS.with_borrow_mut(|tasks| tasks.remove(&id)) else { return };
    let waker = Waker::from(Arc::new(IdWaker(id, ready)));
    if task.poll_unpin(&mut Context::from_waker(&waker)).is_pending() {
        TASKS.with_borrow_mut(|tasks| tasks.insert(id, task));
    }
}

/// A guard that drops all tasks while the thread-local state that they use still exists.
struct Running;

impl Drop for Running {
    fn drop(&mut self) {
        while let Some(task) = TASKS.with_borrow_mut(BTreeMap::pop_first) {
            drop(task);
        }
        drop(TIMERS.take());
        crate::net::clear();
    }
}

/// Runs `main` in a fresh simulation, on a new thread.
pub fn run<T: Send + 'static>(seed: u64, main: impl AsyncFnOnce() -> T + Send + 'static) -> T {
    let thread = std::thread::Builder::new().name(format!("seed {seed}")).spawn(move || {
        RANDOM.set(seed);
        clock::simulate(Some(&World));
        let _running = Running;
        let mut output = spawn_with_handle(async move { main().await });
        for _ in 0..MAX_POLLS {
            step();
            if let Some(output) = (&mut output).now_or_never() {
                return output;
            }
        }
        panic!("tasks keep waking each other");
    });
    thread.unwrap().join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
