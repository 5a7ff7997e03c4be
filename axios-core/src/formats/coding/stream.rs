//! Decompresses a stream with a `Codec`, in output chunks of limited size.

use std::task::{Poll, ready};

use bytes::{Buf, Bytes};

use super::Codec;
use crate::{ByteStream, Error, ErrorKind};

const MAX_CHUNK_BYTES: usize = 128 * 1024;
/// The most input that may be read without producing output. Limits on the decoded size would never stop an
/// endless input that decodes to nothing.
const MAX_BYTES_WITHOUT_OUTPUT: usize = 4 * 1024 * 1024;

pub(super) fn failed(coding: &str, cause: &str) -> Error {
    Error::new(ErrorKind::Decode, format!("cannot decode the {coding} response body: {cause}"))
}

pub(super) fn decoded(
    mut body: ByteStream,
    name: &'static str,
    mut codec: Box<dyn Codec>,
) -> ByteStream {
    let mut input = Bytes::new();
    let mut output = vec![0; 8 * 1024];
    let mut started = false;
    let mut may_hold_output = false;
    let mut bytes_without_output = 0;
    ByteStream::from_poll(move |cx| {
        loop {
            if input.is_empty() && !may_hold_output {
                input = match ready!(body.poll_chunk(cx)).transpose()? {
                    Some(chunk) => chunk,
                    // Accept an empty body, even though its `Content-Encoding` says that it is compressed.
                    None if !started || codec.is_complete() => return Poll::Ready(None),
                    None => return Poll::Ready(Some(Err(failed(name, "it is cut short")))),
                };
                if !input.is_empty() {
                    started = true;
                }
                continue;
            }
            let (read, written) =
                codec.decode(&input, &mut output).map_err(|cause| failed(name, &cause))?;
            if read + written == 0 && !input.is_empty() {
                return Poll::Ready(Some(Err(failed(name, "the decoder is stuck"))));
            }
            input.advance(read);
            may_hold_output = written == output.len();
            bytes_without_output = if written == 0 { bytes_without_output + read } else { 0 };
            if bytes_without_output > MAX_BYTES_WITHOUT_OUTPUT {
                return Poll::Ready(Some(Err(failed(name, "4 MiB of it decode to nothing"))));
            }
            if written > 0 {
                let chunk = Bytes::copy_from_slice(&output[..written]);
                if may_hold_output && written < MAX_CHUNK_BYTES {
                    output.resize(written * 4, 0);
                }
                return Poll::Ready(Some(Ok(chunk)));
            }
        }
    })
}
