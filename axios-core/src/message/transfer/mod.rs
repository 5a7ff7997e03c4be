//! What is done to bytes on their way: limits, pacing, read timeouts and progress.

mod pace;
mod progress;

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::Duration;

pub use progress::{Progress, ProgressMeter};

use crate::adapter::Adapter;
use crate::formats::body::size::{self, check_upload_size};
use crate::{ByteStream, Config, Error, Request};

/// A request's body as an adapter should send it.
pub(crate) fn upload(request: &Request) -> ByteStream {
    let config = request.config();
    let length = request.body().length();
    let mut body = request.body().open();
    if request.body().as_bytes().is_none() {
        body = pace::yielding(body);
    }
    if length.is_none() {
        body = size::limited(body, config.get_max_body_length(), check_upload_size);
    }
    if let Some(rate) = config.get_max_upload_rate()
        && let Some(adapter) = config.get_adapter()
    {
        body = pace::paced(body, rate, adapter.clone());
    }
    if let Some(meter) = request.upload_meter()
        && !request.in_browser()
    {
        // One large buffer would otherwise be a single event.
        body = meter.watch(pace::sliced(body, 64 * 1024), length);
    }
    body
}

/// A response's body as it comes off the wire, before it is decoded.
pub(crate) fn download(
    mut body: ByteStream,
    config: &Arc<Config>,
    adapter: &Arc<dyn Adapter>,
) -> ByteStream {
    if let Some(limit) = config.get_read_timeout() {
        body = with_read_timeout(body, limit, config.clone(), adapter.clone());
    }
    match config.get_max_download_rate() {
        Some(rate) => pace::paced(body, rate, adapter.clone()),
        None => body,
    }
}

/// The timer runs only while a reader waits, so a slow reader never times itself out.
fn with_read_timeout(
    mut body: ByteStream,
    limit: Duration,
    config: Arc<Config>,
    adapter: Arc<dyn Adapter>,
) -> ByteStream {
    let mut alarm = None;
    ByteStream::from_poll(move |cx| {
        let polled = body.poll_chunk(cx);
        if polled.is_ready() {
            alarm = None;
            return polled;
        }
        let alarm = alarm.get_or_insert_with(|| adapter.alarm(limit));
        ready!(alarm.as_mut().poll(cx));
        Poll::Ready(Some(Err(Error::timeout("read timeout", limit, &config))))
    })
}
