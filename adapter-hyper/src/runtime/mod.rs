//! What `Transport` needs from an async runtime. Shared with the async-std adapter, and not covered by
//! semver.
#![allow(clippy::disallowed_methods, reason = "these are the real runtimes")]

#[cfg_attr(not(feature = "blocking"), path = "blocking/off.rs")]
pub(crate) mod blocking;
mod shared_thread;
#[cfg_attr(not(feature = "tokio"), path = "tokio_off.rs")]
pub(crate) mod tokio;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use axios_core::BoxFuture;
pub use shared_thread::isolate;
pub use socket2::SockRef;

pub use crate::socket::{Compat, Socket};
pub use crate::tcp::TcpOptions;

/// A future that resolves to a connected socket.
pub type Connecting = BoxFuture<'static, io::Result<Box<dyn Socket>>>;

/// Runs tasks.
pub trait Executor: Send + Sync + 'static {
    /// Runs a task in the background.
    fn spawn(&self, task: BoxFuture<'static, ()>);
}

/// The sockets, tasks and timers that an async runtime provides to `Transport`.
pub trait Runtime: Executor {
    /// The adapter's name.
    fn name(&self) -> &'static str;
    /// Whether the calling task runs on this runtime.
    fn is_current(&self) -> bool;
    /// True if blocking this thread would stop the runtime's tasks from running.
    fn needs_this_thread(&self) -> bool {
        self.is_current()
    }
    /// Returns an id for the I/O reactor that a new socket would be registered with.
    fn reactor(&self) -> io::Result<u64>;
    /// Opens a TCP connection.
    fn connect_tcp(&self, address: SocketAddr, options: TcpOptions) -> Connecting;
    /// Opens a Unix socket.
    fn connect_unix(&self, _path: PathBuf) -> Connecting {
        Box::pin(std::future::ready(Err(io::ErrorKind::Unsupported.into())))
    }
    /// Returns a timer for the call's timeouts and delays, on the runtime's clock. `Transport`'s internal
    /// timers do not use this method. Like the network, they run in real time even when a test has paused the
    /// runtime's clock.
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()>;
}
