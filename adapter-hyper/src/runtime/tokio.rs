use std::future::{pending, poll_fn};
use std::hash::{Hash, Hasher};
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axios_core::__private::{PerProcess, is_in_layer_task};
use axios_core::BoxFuture;
use tokio::net::{TcpSocket, TcpStream};
use tokio::runtime::{Builder, Handle};
use tokio::task::coop;

use super::{Connecting, Executor, Runtime, SockRef, Socket, TcpOptions, blocking, shared_thread};

/// Marks the [`Transport`](crate::Transport) that runs on tokio.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Tokio;

/// True if this thread is a tokio worker, or is inside `block_on`. A `spawn_blocking` thread also has a
/// runtime handle, and the only visible difference is that its coop budget never runs out.
pub(crate) fn runs_tasks_here() -> bool {
    if Handle::try_current().is_err() {
        return false;
    }
    let mut cx = Context::from_waker(Waker::noop());
    let Poll::Ready(_restores_budget) = coop::poll_proceed(&mut cx) else { return true };
    for _ in 0..u8::MAX {
        let Poll::Ready(unit) = coop::poll_proceed(&mut cx) else { return true };
        unit.made_progress();
    }
    false
}

/// Wraps a closure so that it runs inside the current tokio runtime's context, even on another thread.
pub(super) fn keep_entered<T>(work: impl FnOnce() -> T + Send) -> impl FnOnce() -> T + Send {
    let handle = Handle::try_current().ok();
    move || {
        let _entered = handle.as_ref().map(Handle::enter);
        work()
    }
}

/// Returns the caller's tokio runtime, if it can be relied on. A blocking call cannot rely on it, since it is
/// possible that no thread is driving that runtime. Nor can a token refresh, which must outlive the runtime
/// of the call that started it.
fn callers_runtime() -> Option<Handle> {
    if blocking::is_blocking() || is_in_layer_task() { None } else { Handle::try_current().ok() }
}

/// Returns the caller's runtime, or else the background runtime.
fn handle() -> io::Result<Handle> {
    callers_runtime().map_or_else(background, Ok)
}

/// Returns the tokio runtime to use for QUIC, and its reactor id. The caller's runtime is used only if the
/// TCP adapter uses it too, since otherwise it might have no I/O driver.
///
/// # Errors
/// If the background thread cannot be started.
pub fn tokio_executor(may_use_callers: bool) -> io::Result<(Arc<dyn Executor>, u64)> {
    let handle = if may_use_callers { handle()? } else { background()? };
    let reactor = reactor_of(&handle);
    Ok((Arc::new(handle), reactor))
}

impl Executor for Handle {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        Self::spawn(self, task);
    }
}

fn background() -> io::Result<Handle> {
    static BACKGROUND: PerProcess<OnceLock<Handle>> = PerProcess::new();
    if let Some(handle) = BACKGROUND.get().get() {
        return Ok(handle.clone());
    }
    // Threads that race here each start a runtime, but only the first one stored is kept. The others end at
    // once.
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::Builder::new().name("axios-background".to_owned()).spawn(move || {
        match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                let winner = BACKGROUND.get().get_or_init(|| runtime.handle().clone());
                let _ = sender.send(Ok(winner.clone()));
                if winner.id() == runtime.handle().id() {
                    shared_thread::mark();
                    runtime.block_on(pending::<()>());
                }
            }
            Err(error) => drop(sender.send(Err(error))),
        }
    })?;
    receiver.recv().map_err(io::Error::other)?
}

/// Polls `connect` inside the chosen tokio runtime. A socket registers with the runtime that is entered
/// when it is created, and any executor may poll it afterwards.
fn connect_on_runtime(
    connect: impl Future<Output = io::Result<Box<dyn Socket>>> + Send + 'static,
) -> Connecting {
    Box::pin(async move {
        let handle = handle()?;
        let mut connect = std::pin::pin!(connect);
        poll_fn(|cx| {
            let _entered = handle.enter();
            connect.as_mut().poll(cx)
        })
        .await
    })
}

fn reactor_of(handle: &Handle) -> u64 {
    let mut hasher = IdHasher(0);
    handle.id().hash(&mut hasher);
    hasher.finish()
}

/// Extracts the number from a tokio runtime id, which tokio exposes only through `Hash`.
struct IdHasher(u64);

impl Hasher for IdHasher {
    fn finish(&self) -> u64 {
        self.0
    }
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().fold(self.0, |sum, &byte| sum.rotate_left(8) ^ u64::from(byte));
    }
}

impl Executor for Tokio {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        // If the runtime cannot start, `reactor()` has already returned that error to the caller.
        if let Ok(handle) = handle() {
            handle.spawn(task);
        }
    }
}

impl Runtime for Tokio {
    fn name(&self) -> &'static str {
        "hyper"
    }

    fn is_current(&self) -> bool {
        callers_runtime().is_some()
    }

    fn needs_this_thread(&self) -> bool {
        runs_tasks_here()
    }

    fn reactor(&self) -> io::Result<u64> {
        Ok(reactor_of(&handle()?))
    }

    fn connect_tcp(&self, address: SocketAddr, options: TcpOptions) -> Connecting {
        connect_on_runtime(async move {
            let socket =
                if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
            if let Some(local) = options.local_address {
                socket.bind(SocketAddr::new(local, 0))?;
            }
            let stream = socket.connect(address).await?;
            options.apply(&SockRef::from(&stream));
            Ok(Box::new(stream) as _)
        })
    }

    #[cfg(unix)]
    fn connect_unix(&self, path: std::path::PathBuf) -> Connecting {
        connect_on_runtime(async move {
            Ok(Box::new(tokio::net::UnixStream::connect(path).await?) as _)
        })
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        if self.is_current() {
            // Busy I/O can use up the task's coop budget on every poll, and a timer that needed budget
            // would then never fire.
            Box::pin(tokio::task::unconstrained(tokio::time::sleep(duration)))
        } else {
            axios_core::adapter::sleep(duration)
        }
    }
}

impl Socket for TcpStream {
    fn system_socket(&self) -> Option<SockRef<'_>> {
        Some(SockRef::from(self))
    }
}

#[cfg(unix)]
impl Socket for tokio::net::UnixStream {
    fn system_socket(&self) -> Option<SockRef<'_>> {
        Some(SockRef::from(self))
    }
}
