//! The tokio runtime that a call's QUIC connection runs on.

use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{io, process, thread};

use axios_adapter_hyper::TransportSettings;
use axios_core::adapter::sleep;
use axios_core::{Error, Result};
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::lock;

/// Long enough for the connections to tell their servers that they have closed.
const LINGER: Duration = Duration::from_millis(100);

/// Callers outside tokio share a thread. It is the adapter's own, since users' code runs on it.
#[derive(Default)]
pub(crate) struct Runtimes {
    /// With the process that started it, which a forked child is not.
    background: Mutex<Option<(u32, Runtime)>>,
}

#[derive(Clone)]
pub(crate) struct Runtime {
    pub(crate) handle: Handle,
    /// The background thread ends when the last of these is dropped.
    _keeps_thread: Option<Arc<oneshot::Sender<()>>>,
}

impl Runtimes {
    pub(crate) fn for_caller(&self, transport: &TransportSettings) -> Result<Runtime> {
        if transport.is_on_its_runtime()
            && let Ok(handle) = Handle::try_current()
        {
            return Ok(Runtime { handle, _keeps_thread: None });
        }
        let mut background = lock(&self.background);
        if let Some((process, runtime)) = &*background
            && *process == process::id()
        {
            return Ok(runtime.clone());
        }
        let runtime = start_thread().map_err(|fault| Error::network(fault).with_sent(false))?;
        *background = Some((process::id(), runtime.clone()));
        Ok(runtime)
    }
}

fn start_thread() -> io::Result<Runtime> {
    let (keeps_thread, dropped) = oneshot::channel();
    let (tell, started) = std::sync::mpsc::channel();
    thread::Builder::new().name("axios-quic".to_owned()).spawn(move || {
        match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(async {
                let _ = tell.send(Ok(Handle::current()));
                let _ = dropped.await;
                sleep(LINGER).await;
            }),
            Err(fault) => drop(tell.send(Err(fault))),
        }
    })?;
    let handle = started.recv().map_err(io::Error::other)??;
    Ok(Runtime { handle, _keeps_thread: Some(Arc::new(keeps_thread)) })
}

impl Runtime {
    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        Task(self.handle.spawn(work))
    }
}

/// A task's outcome. Dropping this ends the task, and a panic in the task comes out here.
pub(crate) struct Task<T>(JoinHandle<T>);

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        let outcome = ready!(Pin::new(&mut self.0).poll(cx));
        Poll::Ready(outcome.map_err(|fault| match fault.try_into_panic() {
            Ok(panic) => resume_unwind(panic),
            Err(_) => runtime_is_gone(),
        }))
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

pub(crate) fn runtime_is_gone() -> Error {
    Error::network("the runtime that the call began on has shut down")
}
