use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::task::{Context, Poll, Waker};

use slab::Slab;

use super::CancelListener;
use crate::platform::{BoxOnce, lock};
use crate::{ByteStream, Error, ErrorKind, MaybeSend, MaybeSync, Result};

/// A token that cancels any number of calls. It holds no memory for calls that have finished.
///
/// ```
/// # use axios_core::CancelToken;
/// let source = CancelToken::source();
/// let token = source.token(); // for `.cancel_token(&token)`
/// source.cancel("the user left");
/// source.cancel("too late");
/// assert_eq!(token.reason(), Some("the user left"));
/// ```
#[derive(Clone)]
pub struct CancelToken(Arc<Shared>);

/// The handle that cancels a [`CancelToken`]. Dropping the source does not cancel the token.
#[derive(Clone, Debug)]
pub struct CancelSource(CancelToken);

#[derive(Default)]
struct Shared {
    reason: OnceLock<Arc<str>>,
    /// Cancelling empties this slab and nothing is inserted afterwards, so a stale key cannot match a newer
    /// listener.
    listeners: Mutex<Slab<Listener>>,
    /// For a child token: its parent, and its key in the parent's `listeners`.
    parent: OnceLock<(CancelToken, usize)>,
}

enum Listener {
    Task(Waker),
    Child(Weak<Shared>),
    Callback(BoxOnce),
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some((parent, key)) = self.parent.take() {
            parent.unlisten(key);
        }
    }
}

impl CancelToken {
    /// Creates a [`CancelSource`]. Call [`token`](CancelSource::token) on it to get the token.
    pub fn source() -> CancelSource {
        CancelSource(Self(Arc::default()))
    }

    /// Creates a token and passes its source to `executor`, like axios's `new CancelToken(..)`.
    pub fn new(executor: impl FnOnce(CancelSource)) -> Self {
        let source = Self::source();
        let token = source.token();
        executor(source);
        token
    }

    /// Creates a child source. Cancelling this token cancels the child, but not the other way around.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let page = axios::CancelToken::source();
    /// let widget = page.token().child();
    /// page.cancel("left the page");
    /// assert!(widget.token().check().is_err());
    /// ```
    pub fn child(&self) -> CancelSource {
        let child = Self::source();
        match self.listen(Listener::Child(Arc::downgrade(&child.0.0))) {
            Ok(key) => drop(child.0.0.parent.set((self.clone(), key))),
            Err(_) => child.cancel(self.reason().unwrap_or_default()),
        }
        child
    }

    /// Returns the reason passed to the first `cancel`, or `None` if the token is not cancelled.
    pub fn reason(&self) -> Option<&str> {
        self.0.reason.get().map(|reason| &**reason)
    }

    /// Returns an error if the token is cancelled, like axios's `throwIfRequested`.
    ///
    /// # Errors
    /// `ERR_CANCELED`, with the reason as its message, if the token is cancelled.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.0.reason.get().map_or(Ok(()), |reason| Err(cancelled(reason)))
    }

    /// A future that completes, with the error, when the token is cancelled.
    pub fn cancelled(&self) -> Cancelled {
        Cancelled::new(self.clone())
    }

    /// Calls `listener` with the reason when the token is cancelled, or immediately if it already is.
    pub fn subscribe(&self, listener: impl FnOnce(&str) + MaybeSend + 'static) -> Subscription {
        let token = self.clone();
        match self.listen(Listener::Callback(Box::new(listener))) {
            Ok(key) => Subscription::new(move || token.unlisten(key)),
            Err(too_late) => {
                if let Listener::Callback(listener) = too_late {
                    listener(self.reason().unwrap_or_default());
                }
                Subscription::new(|| {})
            }
        }
    }

    /// Wraps `body` so that cancelling this token aborts it. Cancelling drops `body` at once, even if it is
    /// not being read, and the next read fails.
    pub fn guard(&self, body: ByteStream) -> ByteStream {
        CancelListener::new(self.clone()).guard(body, ())
    }

    /// Registers `listener` and returns its key. Returns the listener itself if the token is already
    /// cancelled.
    fn listen(&self, listener: Listener) -> Result<usize, Listener> {
        let mut listeners = lock(&self.0.listeners);
        if self.reason().is_some() { Err(listener) } else { Ok(listeners.insert(listener)) }
    }

    #[inline]
    fn unlisten(&self, key: usize) {
        let mut listeners = lock(&self.0.listeners);
        let removed = listeners.try_remove(key);
        if listeners.is_empty() && listeners.capacity() > 1024 {
            *listeners = Slab::new();
        }
        // Unlock first: dropping a callback drops its captured values, which may run any user code.
        drop(listeners);
        drop(removed);
    }
}

#[cold]
fn cancelled(reason: &str) -> Error {
    Error::new(ErrorKind::Cancelled, reason)
}

impl CancelSource {
    /// Returns the token to pass to a request's `cancel_token`.
    pub fn token(&self) -> CancelToken {
        self.0.clone()
    }

    /// Cancels the token and its children. If this is called twice, the first reason is kept, and an empty
    /// reason becomes `canceled`.
    pub fn cancel(&self, reason: impl AsRef<str>) {
        let reason: Arc<str> = match reason.as_ref() {
            "" => "canceled".into(),
            given => given.into(),
        };
        let mut tokens = vec![self.0.0.clone()];
        let mut callbacks = Vec::new();
        while let Some(token) = tokens.pop() {
            if token.reason.set(reason.clone()).is_err() {
                continue;
            }
            let listeners = std::mem::take(&mut *lock(&token.listeners));
            for (_, listener) in listeners {
                match listener {
                    Listener::Task(waker) => waker.wake(),
                    Listener::Child(child) => tokens.extend(child.upgrade()),
                    Listener::Callback(callback) => callbacks.push(callback),
                }
            }
        }
        // Callbacks run after every task has been woken, so a panicking callback leaves no call waiting.
        for callback in callbacks {
            callback(&reason);
        }
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0.0, &other.0.0)
    }
}

/// The future of [`CancelToken::cancelled`].
#[derive(Debug)]
#[must_use = "futures do nothing unless awaited"]
pub struct Cancelled {
    pub(super) token: CancelToken,
    key: Option<usize>,
}

impl Cancelled {
    pub(super) fn new(token: CancelToken) -> Self {
        Self { token, key: None }
    }
}

impl Future for Cancelled {
    type Output = Error;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Error> {
        let Self { token, key } = &mut *self;
        let mut listeners = lock(&token.0.listeners);
        if let Err(error) = token.check() {
            return Poll::Ready(error);
        }
        match key.and_then(|key| listeners.get_mut(key)) {
            Some(Listener::Task(waker)) => waker.clone_from(cx.waker()),
            _ => *key = Some(listeners.insert(Listener::Task(cx.waker().clone()))),
        }
        Poll::Pending
    }
}

impl Drop for Cancelled {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            self.token.unlisten(key);
        }
    }
}

/// A handle for removing a listener. Dropping the handle does not remove the listener.
pub struct Subscription(Box<dyn Remove>);

trait Remove: FnOnce() + MaybeSend + MaybeSync {}

impl<F: FnOnce() + MaybeSend + MaybeSync> Remove for F {}

impl Subscription {
    pub(crate) fn new(remove: impl FnOnce() + MaybeSend + MaybeSync + 'static) -> Self {
        Self(Box::new(remove))
    }

    /// Removes the listener.
    pub fn unsubscribe(self) {
        (self.0)();
    }
}

impl fmt::Debug for CancelToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CancelToken").field("reason", &self.reason()).finish()
    }
}

impl fmt::Debug for Subscription {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_keeps_nothing_of_waiters_children_and_listeners_that_are_gone() {
        let token = CancelToken::source().token();
        let mut waiter = token.cancelled();
        assert!(Pin::new(&mut waiter).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        let (child, subscription) = (token.child(), token.subscribe(|_| {}));
        assert_eq!(lock(&token.0.listeners).len(), 3);
        drop((waiter, child));
        subscription.unsubscribe();
        assert_eq!(lock(&token.0.listeners).len(), 0);
    }
}
