//! Bounding work by a timer.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use crate::BoxFuture;

/// Runs `work` until it ends, or gives `None` once the alarm has rung.
pub(crate) fn before<T>(
    mut alarm: Option<BoxFuture<'static, ()>>,
    mut work: Pin<&mut impl Future<Output = T>>,
) -> impl Future<Output = Option<T>> {
    poll_fn(move |cx| match (work.as_mut().poll(cx), &mut alarm) {
        (Poll::Pending, Some(alarm)) => alarm.as_mut().poll(cx).map(|()| None),
        (polled, _) => polled.map(Some),
    })
}
