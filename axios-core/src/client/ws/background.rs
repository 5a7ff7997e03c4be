//! The background task that handles a WebSocket's pings, keep-alive and closing while the caller is not
//! polling.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, TryLockError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::future::{Either, select};

use super::keep_alive::KeepAlive;
use super::session::Session;
use crate::CancelToken;
use crate::client::upgrade::wakers::Wakers;
use crate::message::upgrade::channel::Channel;
use crate::platform::{lock, sleep, yield_once};

/// How long the background task sleeps between polls. Without the sleep, a busy socket would wake the task
/// for every message, although the code using the socket already polls the connection itself.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long to wait for a finished WebSocket's connection to close, once it has no messages left to deliver.
const MAX_LINGER: Duration = Duration::from_secs(2);

/// The state that the caller and the background task share.
pub(super) struct Shared {
    session: Mutex<Session>,
    pub(super) wakers: Arc<Wakers>,
    waker: Waker,
}

impl Shared {
    pub(super) fn new(session: Session) -> Arc<Self> {
        let wakers = Arc::<Wakers>::default();
        wakers.notify_background();
        Arc::new(Self { session: session.into(), waker: wakers.clone().into(), wakers })
    }

    /// Locks the session and runs `work` on it, on behalf of the caller.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Session, &mut Context<'_>) -> T) -> T {
        let mut session = lock(&self.session);
        let outcome = work(&mut session, &mut Context::from_waker(&self.waker));
        let call = session.release_call();
        drop(session);
        drop(call);
        // The connection registers a waker only when a poll returns `Pending`, and `work` might have stopped
        // polling before then. So have the background task poll the connection again.
        self.wakers.notify_background();
        outcome
    }

    /// Called by the background task to handle pings, keep-alive and cancellation, if the task was woken
    /// since its last poll. Returns true if the socket has ended.
    fn poll_drive(&self, cx: &mut Context<'_>) -> Poll<bool> {
        self.wakers.background.register(cx.waker());
        if !self.wakers.is_notified.swap(false, Ordering::AcqRel) {
            return Poll::Pending;
        }
        let mut session = match self.session.try_lock() {
            Ok(session) => session,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            // The code using the socket holds the lock, and will wake this background task after releasing
            // it.
            Err(TryLockError::WouldBlock) => return Poll::Pending,
        };
        session.drive(&mut Context::from_waker(&self.waker));
        let is_over = session.is_over();
        let call = session.release_call();
        drop(session);
        drop(call);
        Poll::Ready(is_over)
    }
}

/// The background task. `is_throttled` makes it sleep between polls. It is `false` if the socket might use
/// the mock adapter's simulated clock, which would jump ahead while this task slept in real time.
pub(super) async fn run(shared: Arc<Shared>, is_throttled: bool, stop: Option<CancelToken>) {
    loop {
        if is_throttled {
            sleep(POLL_INTERVAL).await;
        } else {
            yield_once().await;
        }
        if poll_fn(|cx| shared.poll_drive(cx)).await {
            break;
        }
    }
    let must_deliver = lock(&shared.session).must_deliver;
    let Some(mut channel) = lock(&shared.session).take_channel() else { return };
    drop(shared);
    if must_deliver {
        let delivering = pin!(deliver(&mut *channel));
        let stopped = stop.unwrap_or_else(|| CancelToken::source().token()).cancelled();
        if let Either::Left(_) = select(delivering, stopped).await {
            return;
        }
    }
    select(pin!(poll_fn(|cx| channel.poll_finish(cx))), sleep(MAX_LINGER)).await;
}

/// Delivers the remaining messages of a dropped socket and closes the connection. Waits for the peer for as
/// long as `close()` would.
async fn deliver(channel: &mut dyn Channel) {
    let mut keep_alive = KeepAlive::new(None, None);
    keep_alive.wait_for_close(channel.signs_of_life());
    poll_fn(|cx| match channel.poll_finish(cx) {
        Poll::Pending if keep_alive.check(cx, channel, false).is_ok() => Poll::Pending,
        _ => Poll::Ready(()),
    })
    .await;
}
