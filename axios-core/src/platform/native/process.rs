//! Keeps background work running after `fork`. A child process inherits its parent's memory, but not its
//! threads.

use std::sync::OnceLock;
use std::{io, process, thread};

use futures_channel::oneshot;

/// A lazily created `static` value that is created again in a forked child process. It uses no lock, since
/// a thread of the parent might have held the lock at the time of the fork.
#[derive(Debug)]
pub struct PerProcess<T>(OnceLock<Box<Entry<T>>>);

#[derive(Debug)]
struct Entry<T> {
    process: u32,
    value: T,
    in_child: PerProcess<T>,
}

impl<T: Default> PerProcess<T> {
    /// Creates an empty `PerProcess`. The value is created by the first `get`.
    #[expect(clippy::new_without_default, reason = "it is only ever a static")]
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Returns this process's value, and creates it if necessary.
    pub fn get(&self) -> &T {
        let process = process::id();
        let entry = self.0.get_or_init(|| {
            Box::new(Entry { process, value: T::default(), in_child: Self::new() })
        });
        if entry.process == process { &entry.value } else { entry.in_child.get() }
    }
}

/// Runs blocking work on another thread, so it neither needs an async runtime nor blocks one.
///
/// # Errors
/// If `work` returns an error, or if no thread could be started.
#[allow(clippy::disallowed_methods, reason = "a simulation does not get this far")]
pub async fn unblock<T, E>(work: impl FnOnce() -> Result<T, E> + Send + 'static) -> Result<T, E>
where
    T: Send + 'static,
    E: From<io::Error> + Send + 'static,
{
    static POOL_OWNER: OnceLock<u32> = OnceLock::new();
    if super::clock::is_simulated() {
        return work();
    }
    let pool_owner = *POOL_OWNER.get_or_init(process::id);
    if pool_owner == process::id() {
        return blocking::unblock(work).await;
    }
    // A forked child cannot use the `blocking` pool, which would wait for threads that exist only in the
    // parent.
    let (sender, receiver) = oneshot::channel();
    thread::Builder::new().name("axios-unblock".to_owned()).spawn(|| {
        let _ = sender.send(work());
    })?;
    receiver.await.map_err(|_| io::Error::other("the blocking work panicked"))?
}
