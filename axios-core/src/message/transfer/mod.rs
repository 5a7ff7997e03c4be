//! What is done to bytes on their way: limits, pacing, read timeouts and progress.

mod pace;
mod progress;

use std::sync::Arc;

pub use progress::{Progress, ProgressMeter};

use crate::adapter::Adapter;
use crate::formats::body::size::{self, check_upload_size};
use crate::scheduler::StallTimeout;
use crate::{ByteStream, Config, Request};

/// Under a stall timeout, an upload must move this many bytes to show progress.
pub const UPLOAD_STEP: usize = 16 * 1024;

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
    match request.stall_timeout() {
        Some(stall) => stall.watch_upload(pace::sliced(body, UPLOAD_STEP)),
        None => body,
    }
}

/// A response's body as it comes off the wire, before it is decoded.
#[inline]
pub(crate) fn download(
    mut body: ByteStream,
    config: &Arc<Config>,
    adapter: &Arc<dyn Adapter>,
) -> ByteStream {
    if let Some(limit) = config.get_read_timeout() {
        body = StallTimeout::new("read timeout", limit, config.clone()).watch_body(body);
    }
    match config.get_max_download_rate() {
        Some(rate) => pace::paced(body, rate, adapter.clone()),
        None => body,
    }
}
