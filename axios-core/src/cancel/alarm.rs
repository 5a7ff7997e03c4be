//! Running a future under a time limit.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use futures_util::future::Shared;

use crate::{BoxFuture, Error, MaybeSend};

/// A deadline timer that all parts of a call share, so that they agree on whether it has expired.
#[derive(Clone)]
pub(crate) struct Expiry {
    timer: Shared<BoxFuture<'static, Error>>,
    error: Option<Error>,
}

impl Expiry {
    pub(crate) fn new(timer: impl Future<Output = Error> + MaybeSend + 'static) -> Self {
        let timer: BoxFuture<'static, Error> = Box::pin(timer);
        Self { timer: timer.shared(), error: None }
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        let error = match self.error.take() {
            Some(error) => error,
            None => ready!(self.timer.poll_unpin(cx)),
        };
        Poll::Ready(self.error.insert(error).clone())
    }

    /// Returns the timeout error if the timer has expired.
    pub(crate) fn error(&self) -> Option<Error> {
        self.error.clone().or_else(|| self.timer.clone().now_or_never())
    }
}

/// Runs `work` to completion, or returns `None` if the timer `alarm` fires first.
pub(crate) fn before<T>(
    mut alarm: Option<BoxFuture<'static, ()>>,
    mut work: Pin<&mut impl Future<Output = T>>,
) -> impl Future<Output = Option<T>> {
    poll_fn(move |cx| match (work.as_mut().poll(cx), &mut alarm) {
        (Poll::Pending, Some(alarm)) => alarm.as_mut().poll(cx).map(|()| None),
        (polled, _) => polled.map(Some),
    })
}
