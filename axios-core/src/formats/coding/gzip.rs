//! Compresses a request body with gzip.

use std::io::{self, Write};
use std::task::Poll;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue};

use crate::{Body, ByteStream, Error, ErrorKind, Result};

pub(crate) fn compress(mut body: Body, headers: &mut HeaderMap) -> Result<Body> {
    if body.length() == Some(0) || headers.contains_key(CONTENT_ENCODING) {
        return Ok(body);
    }
    headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    if let Some(declared) = headers.remove(CONTENT_LENGTH) {
        body = body.with_declared_length(&declared)?;
    }
    let Some(bytes) = body.as_bytes() else { return Ok(body.derive(compress_stream)) };
    let mut encoder = new_encoder();
    encoder.write_all(bytes).map_err(failed)?;
    Ok(encoder.finish().map_err(failed)?.into())
}

fn new_encoder() -> GzEncoder<Vec<u8>> {
    GzEncoder::new(Vec::new(), Compression::default())
}

fn failed(cause: io::Error) -> Error {
    Error::new(ErrorKind::Io, "the request body could not be compressed").with_source(cause)
}

/// Compresses a stream. The encoder is flushed whenever the source is pending, so that live data is not
/// delayed.
fn compress_stream(mut chunks: ByteStream) -> ByteStream {
    let mut encoder = new_encoder();
    let mut has_unflushed_input = false;
    let mut has_ended = false;
    ByteStream::from_poll(move |cx| {
        if has_ended {
            return Poll::Ready(None);
        }
        let written = match chunks.poll_chunk(cx)? {
            Poll::Ready(Some(chunk)) => {
                has_unflushed_input = true;
                encoder.write_all(&chunk)
            }
            Poll::Ready(None) => {
                has_ended = true;
                encoder.try_finish()
            }
            Poll::Pending if std::mem::take(&mut has_unflushed_input) => encoder.flush(),
            Poll::Pending => return Poll::Pending,
        };
        written.map_err(failed)?;
        Poll::Ready(Some(Ok(Bytes::from(std::mem::take(encoder.get_mut())))))
    })
}
