//! Waiting for any of the cancel tokens, the signal or the deadline that can end one call.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use super::{CancelToken, Cancelled, Expiry, Subscription};
use crate::platform::lock;
use crate::{BoxFuture, ByteStream, Error, ErrorKind, MaybeSend, Result};

/// A function that returns a future which completes when the user's cancellation signal fires.
pub(crate) type SignalSource = Arc<shared_dyn!(Fn() -> BoxFuture<'static, ()>)>;

/// Everything that can cancel one call: its cancel tokens, and the future that the user passed as `signal`.
#[derive(Clone)]
pub(crate) struct Cancellers {
    first: CancelToken,
    /// The call's other cancel tokens, and the user's cancellation signal. Usually `None`, since most calls
    /// have only `first`, the token that the client's `cancel_all` cancels.
    rest: Option<Arc<Rest>>,
}

#[derive(Clone, Default)]
struct Rest {
    tokens: Vec<CancelToken>,
    signal: Option<SignalSource>,
}

impl Cancellers {
    pub(crate) fn add(&mut self, token: CancelToken) {
        Arc::make_mut(self.rest.get_or_insert_default()).tokens.push(token);
    }

    pub(crate) fn has_signal(&self) -> bool {
        self.rest.as_ref().is_some_and(|rest| rest.signal.is_some())
    }

    pub(crate) fn listen(&self) -> CancelListener {
        let mut listener = CancelListener::new(self.first.clone());
        if let Some(rest) = &self.rest {
            listener.listen_to(rest.clone());
        }
        listener
    }
}

/// Watches one call's cancel tokens, signal and `total_timeout`.
pub(crate) struct CancelListener {
    first: Cancelled,
    others: Vec<Cancelled>,
    signal: Signal,
    rest: Option<Arc<Rest>>,
    /// The timer that fires when the call's `total_timeout` expires.
    pub(crate) expiry: Option<Box<Expiry>>,
}

enum Signal {
    Absent,
    Waiting(BoxFuture<'static, ()>),
    Fired,
}

impl CancelListener {
    pub(crate) fn new(token: CancelToken) -> Self {
        Self {
            first: Cancelled::new(token),
            others: Vec::new(),
            signal: Signal::Absent,
            rest: None,
            expiry: None,
        }
    }

    /// Watches `tokens` and `signal` instead of the previous ones. The token that was passed to `new` is
    /// still watched.
    pub(crate) fn rearm(&mut self, tokens: Vec<CancelToken>, signal: Option<SignalSource>) {
        self.listen_to(Arc::new(Rest { tokens, signal }));
    }

    fn listen_to(&mut self, rest: Arc<Rest>) {
        self.others = rest.tokens.iter().map(CancelToken::cancelled).collect();
        self.signal = rest.signal.as_ref().map_or(Signal::Absent, |fired| Signal::Waiting(fired()));
        self.rest = Some(rest);
    }

    pub(crate) fn cancellers(&self) -> Cancellers {
        Cancellers { first: self.first.token.clone(), rest: self.rest.clone() }
    }

    #[inline]
    pub(crate) fn check(&mut self) -> Result<()> {
        self.check_in(&mut Context::from_waker(Waker::noop()))
    }

    #[inline]
    fn check_in(&mut self, cx: &mut Context<'_>) -> Result<()> {
        if self.rest.is_some() {
            self.check_rest(cx)?;
        }
        self.first.token.check()
    }

    #[inline(never)]
    fn check_rest(&mut self, cx: &mut Context<'_>) -> Result<()> {
        self.others.iter().try_for_each(|waiter| waiter.token.check())?;
        if let Signal::Waiting(signal) = &mut self.signal
            && signal.as_mut().poll(cx).is_ready()
        {
            self.signal = Signal::Fired;
        }
        match self.signal {
            Signal::Fired => Err(Error::new(ErrorKind::Cancelled, "canceled")),
            _ => Ok(()),
        }
    }

    /// Fails if the call is cancelled. Otherwise registers the task's waker, so that cancelling wakes it.
    fn register(&mut self, cx: &mut Context<'_>) -> Result<()> {
        for waiter in self.others.iter_mut().chain([&mut self.first]) {
            if let Poll::Ready(error) = Pin::new(waiter).poll(cx) {
                return Err(error);
            }
        }
        self.check_in(cx)
    }

    /// Fails if the call's `total_timeout` has run out.
    #[inline]
    pub(crate) fn check_expiry(&self) -> Result<()> {
        self.expiry.as_ref().and_then(|expiry| expiry.error()).map_or(Ok(()), Err)
    }

    fn poll_expiry(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        self.expiry.as_mut().map_or(Poll::Pending, |expiry| expiry.poll(cx))
    }

    /// Runs `work` until it completes, the call is cancelled or `total_timeout` expires. If `work` is ready
    /// on its first poll, its result is returned without checking for cancellation.
    pub(crate) fn race<T>(
        &mut self,
        mut work: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> impl Future<Output = Result<T>> {
        let mut waited = false;
        poll_fn(move |cx| {
            if waited {
                self.check_in(cx)?;
            }
            let polled = work.as_mut().poll(cx);
            if polled.is_pending() {
                waited = true;
                self.register(cx)?;
                if let Poll::Ready(error) = self.poll_expiry(cx) {
                    // If `work` watches the same timer, its timeout error is more detailed. The timer may
                    // have fired just after `work` was polled, so poll `work` again.
                    let polled = work.as_mut().poll(cx);
                    return if polled.is_ready() { polled } else { Poll::Ready(Err(error)) };
                }
            }
            polled
        })
    }

    /// Wraps a streamed body so that it fails when the call is cancelled. Cancelling a token drops `body` and
    /// `held` at once, which aborts the request even if the stream is not being read.
    pub(crate) fn guard(mut self, body: ByteStream, held: impl MaybeSend + 'static) -> ByteStream {
        let slot = Arc::new(Mutex::new(Some((body, held))));
        let subscribe = |waiter: &Cancelled| {
            let slot = slot.clone();
            waiter.token.subscribe(move |_| {
                let taken = lock(&slot).take();
                drop(taken);
            })
        };
        let listening = Listening(self.others.iter().chain([&self.first]).map(subscribe).collect());
        ByteStream::from_poll(move |cx| {
            let _keep = &listening;
            // Take the body out of the mutex, so that no lock is held while polling the body, which can run
            // user callbacks.
            let taken = lock(&slot).take();
            self.check_in(cx)?;
            let Some((mut body, held)) = taken else { return Poll::Ready(None) };
            let polled = body.poll_chunk(cx);
            *lock(&slot) = Some((body, held));
            match polled {
                Poll::Pending => self.register(cx)?,
                Poll::Ready(_) => self.check_in(cx)?,
            }
            if matches!(polled, Poll::Pending | Poll::Ready(Some(Ok(_))))
                && let Poll::Ready(error) = self.poll_expiry(cx)
            {
                return Poll::Ready(Some(Err(error)));
            }
            polled
        })
    }
}

struct Listening(Vec<Subscription>);

impl Drop for Listening {
    fn drop(&mut self) {
        self.0.drain(..).for_each(Subscription::unsubscribe);
    }
}
