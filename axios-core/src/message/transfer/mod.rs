//! Wraps body streams with size limits, rate limits, read timeouts and progress reporting.

mod pace;
mod progress;

use std::sync::Arc;

pub use progress::{Progress, ProgressMeter};

use crate::adapter::Adapter;
use crate::formats::body::size::{self, check_upload_size};
use crate::scheduler::StallTimeout;
use crate::{ByteStream, Config, Request};

/// The number of bytes that an upload must send to restart the stall timeout.
pub const UPLOAD_STEP: usize = 16 * 1024;

/// Opens a request's body, with its size limit, rate limit, progress reporting and stall timeout applied.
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
        // Split the body, or one large buffer would produce a single progress event.
        body = meter.watch(pace::sliced(body, 64 * 1024), length);
    }
    match request.stall_timeout() {
        Some(stall) => stall.watch_upload(pace::sliced(body, UPLOAD_STEP)),
        None => body,
    }
}

/// Applies the read timeout and the download rate limit to a response body, before decompression.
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
