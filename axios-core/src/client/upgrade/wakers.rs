//! One waker for all who wait on a connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Wake;

use futures_util::task::AtomicWaker;

/// A connection's halves may be in different tasks, and TLS or a pong may make either wait for the
/// other's direction. So the connection gets this, which wakes them all.
#[derive(Default)]
pub(crate) struct Wakers {
    pub(crate) reader: AtomicWaker,
    pub(crate) writer: AtomicWaker,
    pub(crate) background: AtomicWaker,
    /// Whether anything has happened since the background task last looked.
    pub(crate) has_news: AtomicBool,
}

impl Wakers {
    pub(crate) fn tell_background(&self) {
        self.has_news.store(true, Ordering::Release);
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
        self.tell_background();
    }
}
