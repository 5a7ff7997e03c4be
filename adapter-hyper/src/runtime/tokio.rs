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

/// Whether this thread is a worker, or in `block_on`. One from `spawn_blocking` has a runtime too, and
/// tokio shows the difference only by giving it no budget to run out of.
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

/// Has work that moves to another thread find the present runtime there.
pub(super) fn keep_entered<T>(work: impl FnOnce() -> T + Send) -> impl FnOnce() -> T + Send {
    let handle = Handle::try_current().ok();
    move || {
        let _entered = handle.as_ref().map(Handle::enter);
        work()
    }
}

/// A blocking call does not count on the runtime around it, which nobody may be driving. Nor does a
/// token refresh, which must outlive the runtime of the call that began it.
fn callers_runtime() -> Option<Handle> {
    if blocking::is_blocking() || is_in_layer_task() { None } else { Handle::try_current().ok() }
}

/// The caller's runtime, or else the background one.
fn handle() -> io::Result<Handle> {
    callers_runtime().map_or_else(background, Ok)
}

/// The tokio runtime for QUIC, and its reactor's number. It is the caller's only if the TCP transport
/// uses that too, since another may have no I/O driver.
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
    // Threads that race here each start a runtime, and all but the winner's end at once.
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
            Err(fault) => drop(sender.send(Err(fault))),
        }
    })?;
    receiver.recv().map_err(io::Error::other)?
}

/// A socket binds to the runtime that is entered as it is made. Any executor may then poll it.
fn bound(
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

/// tokio shows a runtime's number only to a hasher.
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
        // `reactor` has already reported a runtime that cannot start.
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
        bound(async move {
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
        bound(async move { Ok(Box::new(tokio::net::UnixStream::connect(path).await?) as _) })
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        if self.is_current() {
            // Busy I/O uses up the task's budget, and a timer that needed any would never be seen.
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
