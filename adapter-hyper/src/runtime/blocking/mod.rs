//! A runtime without a reactor, for blocking calls.
//!
//! A blocking call polls its own sockets, so on a reused HTTP/1 connection it runs entirely on the caller's
//! thread. One background thread runs the pool's tasks, and polls all other sockets.

mod stream;
mod waiter;
mod wake_socket;

use std::cell::RefCell;
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{io, process, thread};

use axios_core::__private::{PerProcess, lock};
use axios_core::BoxFuture;
use axios_core::adapter::sleep;
use futures_channel::mpsc;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::Semaphore;

use super::{Connecting, Executor, Runtime, TcpOptions, shared_thread};
use waiter::{Registration, Waiter};
use wake_socket::WakeSocketPool;

/// Marks the [`Transport`](crate::Transport) that needs no async runtime.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Blocking;

/// Per-process state, which a forked child must not share with its parent.
#[derive(Default)]
struct Process {
    id: OnceLock<u32>,
    wake_sockets: WakeSocketPool,
    background: OnceLock<Background>,
    /// Held while the background thread is started.
    starting: Mutex<()>,
}

struct Background {
    tasks: mpsc::UnboundedSender<BoxFuture<'static, ()>>,
    waiter: Arc<Waiter>,
}

impl Background {
    fn watch(&self, registrations: impl IntoIterator<Item = Registration>) {
        for registration in registrations {
            self.waiter.register(registration);
        }
        self.waiter.notify();
    }
}

static PROCESS: PerProcess<Process> = PerProcess::new();

thread_local! {
    /// The `Waiter` for the blocking call or background loop that this thread is running.
    static CURRENT: RefCell<Option<Arc<Waiter>>> = const { RefCell::new(None) };
}

fn with_current<T>(act: impl FnOnce(&Waiter) -> T) -> Option<T> {
    CURRENT.try_with(|current| current.borrow().as_deref().map(act)).ok().flatten()
}

impl Process {
    fn get() -> &'static Self {
        with_current(|waiter| waiter.process).unwrap_or_else(|| PROCESS.get())
    }

    fn background(&'static self) -> io::Result<&'static Background> {
        if let Some(background) = self.background.get() {
            return Ok(background);
        }
        let _starting = lock(&self.starting);
        if let Some(background) = self.background.get() {
            return Ok(background);
        }
        let (tasks, queue) = mpsc::unbounded();
        let waiter = Waiter::for_background(self)?;
        let background = Background { tasks, waiter: waiter.clone() };
        let run_task =
            |task: BoxFuture<'static, ()>| AssertUnwindSafe(task).catch_unwind().map(drop);
        let run_all = queue.for_each_concurrent(None, run_task);
        thread::Builder::new().name("axios-pool".to_owned()).spawn(|| {
            shared_thread::mark();
            run(waiter, pin!(run_all))
        })?;
        Ok(self.background.get_or_init(|| background))
    }
}

pub(crate) fn runtime() -> Option<Arc<dyn Runtime>> {
    Some(Arc::new(Blocking))
}

/// Whether this thread is running a blocking call, or one of this runtime's tasks.
#[inline]
pub(crate) fn is_blocking() -> bool {
    with_current(|_| ()).is_some()
}

/// Runs `work` to completion on this thread. Returns `Pending` if that is not possible, and the work must
/// continue on another thread.
pub(crate) fn block_on(work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
    run(Waiter::new(PROCESS.get()), work)
}

fn run(waiter: Arc<Waiter>, mut work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
    // A thread that is exiting, and has dropped its thread-locals, cannot wait for a socket.
    let Ok(outer) = CURRENT.try_with(|current| current.replace(Some(waiter.clone()))) else {
        return Poll::Pending;
    };
    let _entered = EnterGuard(outer);
    let waker = Waker::from(waiter.clone());
    let mut cx = Context::from_waker(&waker);
    while work.as_mut().poll(&mut cx).is_pending() {
        if is_out_of_budget(&mut cx) {
            return Poll::Pending;
        }
        waiter.wait();
    }
    Poll::Ready(())
}

/// Restores the outer call's `Waiter` on drop, for a blocking call that is nested in another.
struct EnterGuard(Option<Arc<Waiter>>);

impl Drop for EnterGuard {
    fn drop(&mut self) {
        if let Some(waiter) = CURRENT.replace(self.0.take()) {
            waiter.retire();
        }
    }
}

/// True if this thread is in a tokio task that has used up its coop budget. tokio's channels, which hyper
/// uses, then stay pending until the task yields. Polling a semaphore is the only way to detect this in a
/// build without the tokio runtime.
fn is_out_of_budget(cx: &mut Context<'_>) -> bool {
    pin!(Semaphore::new(1).acquire()).poll(cx).is_pending()
}

/// Registers interest in a socket with the current thread, if that thread is certain to wait for it.
/// Otherwise registers it with the background thread.
fn register(registration: Registration) -> io::Result<()> {
    let current = CURRENT.try_with(|current| current.borrow().clone()).ok().flatten();
    match current {
        Some(waiter) if waiter.will_wait_for(&registration.waker) => waiter.register(registration),
        _ => Process::get().background()?.watch([registration]),
    }
    Ok(())
}

impl Executor for Blocking {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        // If the thread cannot start, `reactor()` has already returned that error to the caller.
        if let Ok(background) = Process::get().background() {
            let _ = background.tasks.unbounded_send(task);
        }
    }
}

impl Runtime for Blocking {
    fn name(&self) -> &'static str {
        "blocking"
    }

    fn is_current(&self) -> bool {
        false
    }

    fn reactor(&self) -> io::Result<u64> {
        let process = Process::get();
        process.background()?;
        let id = *process.id.get_or_init(process::id);
        Ok(u64::from(id))
    }

    fn connect_tcp(&self, address: SocketAddr, options: TcpOptions) -> Connecting {
        Box::pin(stream::connect_tcp(address, options))
    }

    #[cfg(unix)]
    fn connect_unix(&self, path: std::path::PathBuf) -> Connecting {
        Box::pin(stream::connect_unix(path))
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        sleep(duration)
    }
}
