//! The task that looks after a WebSocket while its caller does something else.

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

/// The caller polls the connection itself. With this pause after each look, a busy socket does not wake
/// the task for every message.
const REST: Duration = Duration::from_millis(50);
/// How long the connection of a socket that is over may take to end, if it has no messages to deliver.
const MAX_LINGER: Duration = Duration::from_secs(2);

/// What the caller and the task share.
pub(super) struct Shared {
    session: Mutex<Session>,
    pub(super) wakers: Arc<Wakers>,
    waker: Waker,
}

impl Shared {
    pub(super) fn new(session: Session) -> Arc<Self> {
        let wakers = Arc::<Wakers>::default();
        wakers.tell_background();
        Arc::new(Self { session: session.into(), waker: wakers.clone().into(), wakers })
    }

    /// The caller's turn with the session.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Session, &mut Context<'_>) -> T) -> T {
        let mut session = lock(&self.session);
        let outcome = work(&mut session, &mut Context::from_waker(&self.waker));
        let call = session.release_call();
        drop(session);
        drop(call);
        // The connection wakes nobody unless it was last polled until it had to wait.
        self.wakers.tell_background();
        outcome
    }

    /// The task's turn, once there is news. Gives whether the socket is over.
    fn poll_tend(&self, cx: &mut Context<'_>) -> Poll<bool> {
        self.wakers.background.register(cx.waker());
        if !self.wakers.has_news.swap(false, Ordering::AcqRel) {
            return Poll::Pending;
        }
        let mut session = match self.session.try_lock() {
            Ok(session) => session,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            // The caller has it, and tells of that afterwards.
            Err(TryLockError::WouldBlock) => return Poll::Pending,
        };
        session.tend(&mut Context::from_waker(&self.waker));
        let is_over = session.is_over();
        let call = session.release_call();
        drop(session);
        drop(call);
        Poll::Ready(is_over)
    }
}

/// `rests` is `false` where the clock may be the mock's, which would not wait for real time.
pub(super) async fn run(shared: Arc<Shared>, rests: bool, stop: Option<CancelToken>) {
    loop {
        if rests {
            sleep(REST).await;
        } else {
            yield_once().await;
        }
        if poll_fn(|cx| shared.poll_tend(cx)).await {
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

/// Sees the connection out. The peer has as long to read its messages as `close()` would wait.
async fn deliver(channel: &mut dyn Channel) {
    let mut keep_alive = KeepAlive::new(None, None);
    keep_alive.wait_for_close(channel.signs_of_life());
    poll_fn(|cx| match channel.poll_finish(cx) {
        Poll::Pending if keep_alive.check(cx, channel, false).is_ok() => Poll::Pending,
        _ => Poll::Ready(()),
    })
    .await;
}
