//! Throttles a body stream, and makes it yield to the executor.

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;

use crate::adapter::Adapter;
use crate::{ByteStream, platform};

/// Makes `body` yield to the executor every few milliseconds. Otherwise, if the source is always ready and
/// the server keeps up, the task would never notice a timeout or a cancellation.
pub(super) fn yielding(mut body: ByteStream) -> ByteStream {
    const MAX_TIME_WITHOUT_YIELD: Duration = Duration::from_millis(5);
    let mut running_since = None;
    ByteStream::from_poll(move |cx| {
        let now = platform::now();
        let since = *running_since.get_or_insert(now);
        let polled = if now.saturating_sub(since) < MAX_TIME_WITHOUT_YIELD {
            body.poll_chunk(cx)
        } else {
            cx.waker().wake_by_ref();
            Poll::Pending
        };
        if polled.is_pending() {
            running_since = None;
        }
        polled
    })
}

/// Splits `body` into chunks of at most `max_chunk_bytes`.
pub(super) fn sliced(mut body: ByteStream, max_chunk_bytes: usize) -> ByteStream {
    let mut rest = Bytes::new();
    ByteStream::from_poll(move |cx| {
        if rest.is_empty() {
            match ready!(body.poll_chunk(cx)) {
                Some(Ok(chunk)) => rest = chunk,
                end => return Poll::Ready(end),
            }
        }
        let slice = rest.split_to(rest.len().min(max_chunk_bytes));
        Poll::Ready(Some(Ok(slice)))
    })
}

/// Throttles `body` to `rate` bytes per second, by splitting it into small chunks and delaying each for as
/// long as it would take to transfer at that rate.
pub(super) fn paced(body: ByteStream, rate: u64, adapter: Arc<dyn Adapter>) -> ByteStream {
    /// If the transfer falls behind `rate`, it speeds up to recover at most this much time. That compensates
    /// for late timers, but avoids a burst after a long stall.
    const MAX_CATCH_UP: Duration = Duration::from_millis(50);
    let slice_bytes = usize::try_from(rate / 20).unwrap_or(usize::MAX).max(1);
    let body = sliced(body, slice_bytes);
    let start = (body, adapter, None::<Duration>);
    ByteStream::new(stream::try_unfold(start, move |(mut body, adapter, due)| async move {
        let Some(chunk) = body.chunk().await? else { return Ok(None) };
        let now = adapter.now();
        let cost = Duration::from_secs_f64(chunk.len() as f64 / rate as f64);
        let due = match due {
            Some(last) => last.max(now.saturating_sub(MAX_CATCH_UP)) + cost,
            None => now + cost,
        };
        if due > now {
            adapter.sleep(due - now).await;
        }
        Ok(Some((chunk, (body, adapter, Some(due)))))
    }))
}
