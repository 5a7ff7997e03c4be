//! A waker that wakes every task waiting on an upgraded connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Wake;

use futures_util::task::AtomicWaker;

/// Wakes a connection's reader, writer and background task together. The reader and writer may be in
/// different tasks, and either might be waiting for the opposite direction to be ready. For example, a read
/// might have to write TLS data or a pong.
#[derive(Default)]
pub(crate) struct Wakers {
    pub(crate) reader: AtomicWaker,
    pub(crate) writer: AtomicWaker,
    pub(crate) background: AtomicWaker,
    /// True if the background task has been woken since it last polled the connection.
    pub(crate) is_notified: AtomicBool,
}

impl Wakers {
    pub(crate) fn notify_background(&self) {
        self.is_notified.store(true, Ordering::Release);
        self.background.wake();
    }
}

impl Wake for Wakers {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.reader.wake();
        self.writer.wake();
        self.notify_background();
    }
}
