//! Holding a transfer to a rate.

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;

use crate::ByteStream;
use crate::adapter::Adapter;

/// The same bytes in chunks of at most `most`.
pub(super) fn sliced(mut body: ByteStream, most: usize) -> ByteStream {
    let mut rest = Bytes::new();
    ByteStream::from_poll(move |cx| {
        if rest.is_empty() {
            match ready!(body.poll_chunk(cx)) {
                Some(Ok(chunk)) => rest = chunk,
                end => return Poll::Ready(end),
            }
        }
        Poll::Ready(Some(Ok(rest.split_to(rest.len().min(most)))))
    })
}

/// Gives each slice once the time that it costs at `rate` bytes a second has passed.
pub(super) fn paced(body: ByteStream, rate: u64, adapter: Arc<dyn Adapter>) -> ByteStream {
    /// Late timers are made up for, but a long stall earns no burst.
    const CREDIT: Duration = Duration::from_millis(50);
    let body = sliced(body, usize::try_from(rate / 20).unwrap_or(usize::MAX).max(1));
    let start = (body, adapter, None::<Duration>);
    ByteStream::new(stream::try_unfold(start, move |(mut body, adapter, due)| async move {
        let Some(chunk) = body.chunk().await? else { return Ok(None) };
        let now = adapter.now();
        let cost = Duration::from_secs_f64(chunk.len() as f64 / rate as f64);
        let due = due.map_or(now, |due| due.max(now.saturating_sub(CREDIT))) + cost;
        if due > now {
            adapter.sleep(due - now).await;
        }
        Ok(Some((chunk, (body, adapter, Some(due)))))
    }))
}
