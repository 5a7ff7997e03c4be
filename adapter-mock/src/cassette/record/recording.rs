//! Records one request and its response, until the response completes, fails or is dropped.

use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use axios_core::__private::{check_download_size, decode_codings, has_body, is_gzip_archive};
use axios_core::adapter::{Reply, StatusText};
use axios_core::header::CONTENT_ENCODING;
use axios_core::{ByteStream, Bytes, Error, ErrorKind, Result, Stage};
use futures_util::{StreamExt, stream};

use super::{Recorder, scrub};
use crate::MockRequest;
use crate::cassette::entry::{
    Entry, Failure, HarRequest, HarResponse, Outcome, header_text, is_text_type,
};
use crate::cassette::secrets::Secrets;

pub(super) struct Recording {
    recorder: Arc<Recorder>,
    secrets: Arc<Secrets>,
    /// The entry being recorded, or `None` once it has been written.
    entry: Option<Entry>,
    began: Duration,
    source: ByteStream,
    body: Vec<u8>,
    /// The body's expected length. It shows that the body is complete even if the reader never polls for
    /// its end.
    declared: Option<usize>,
    max_bytes: Option<u64>,
    max_codings: usize,
}

fn failure(error: &Error) -> Outcome {
    Outcome::Failed(Failure {
        kind: error.kind(),
        message: error.message().to_owned(),
        was_sent: error.stage() != Stage::NotSent,
        while_connecting: error.is_connect(),
        is_permanent: error.kind() == ErrorKind::Network && !error.is_transient(),
    })
}

impl Recording {
    pub(super) fn begin(
        recorder: Arc<Recorder>,
        secrets: Arc<Secrets>,
        number: usize,
        received: &MockRequest,
    ) -> Self {
        let mut request = HarRequest::of(received);
        let config = received.request().config();
        for (name, value) in &mut request.headers {
            let is_credential = received.request().credentials().any(|(secret, _)| secret == name);
            value.set_sensitive(is_credential);
        }
        let started = Some(recorder.adapter.wall_time());
        let entry = Entry {
            number,
            started,
            time: Duration::ZERO,
            request,
            response: None,
            outcome: Outcome::Unfinished,
        };
        Self {
            began: recorder.adapter.now(),
            recorder,
            secrets,
            entry: Some(entry),
            source: ByteStream::empty(),
            body: Vec::new(),
            declared: None,
            max_bytes: config.get_max_content_length(),
            max_codings: config.get_max_content_codings(),
        }
    }

    pub(super) fn follow(mut self, result: Result<Reply>) -> Result<Reply> {
        let reply = match result {
            Ok(reply) => reply,
            Err(error) => {
                self.end(failure(&error))?;
                return Err(error);
            }
        };
        if let Some(entry) = &mut self.entry {
            let status_text = reply.extensions().get().map(StatusText::as_str);
            let reason = status_text.or(reply.status().canonical_reason());
            let status = reply.status().as_u16();
            let headers = reply.headers().clone();
            self.declared = if has_body(&entry.request.method, status) {
                header_text(&headers, "content-length").parse().ok()
            } else {
                Some(0)
            };
            let reason = reason.unwrap_or_default().to_owned();
            entry.response = Some(HarResponse {
                status,
                reason,
                version: reply.version(),
                headers,
                body: None,
                is_encoded: false,
            });
        }
        Ok(reply.map(|source| {
            self.source = source;
            ByteStream::new(stream::poll_fn(move |cx| self.poll(cx)))
        }))
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let next = ready!(self.source.poll_next_unpin(cx));
        match &next {
            Some(Ok(chunk)) => self.body.extend_from_slice(chunk),
            Some(Err(error)) => self.end(failure(error))?,
            None => self.end(Outcome::Whole)?,
        }
        Poll::Ready(next)
    }

    fn end(&mut self, outcome: Outcome) -> Result<()> {
        let Some(mut entry) = self.entry.take() else { return Ok(()) };
        entry.time = self.recorder.adapter.now().saturating_sub(self.began);
        entry.outcome = outcome;
        if let Some(response) = &mut entry.response {
            let (body, result) = self.decode(response, &entry.request.url);
            response.body = Some(body.into());
            // Record a decoding error only if the whole body arrived. A truncated compressed body always
            // fails to decode, and that error would hide why it was truncated.
            if let Err(error) = result
                && matches!(entry.outcome, Outcome::Whole)
            {
                entry.outcome = failure(&error);
            }
        }
        let found = scrub::entry(&mut entry, &self.secrets, &self.recorder.placeholders);
        self.recorder.add(entry, found)
    }

    /// Decompresses as much of the body as possible. Returns those bytes, and any decoding error.
    fn decode(&mut self, response: &mut HarResponse, url: &str) -> (Vec<u8>, Result<()>) {
        let raw = std::mem::take(&mut self.body);
        let mut headers = response.headers.clone();
        if raw.is_empty() || !headers.contains_key(CONTENT_ENCODING) {
            return (raw, Ok(()));
        }
        // Keep a gzip archive compressed, as the client does when it downloads one to a file. If its content
        // type is text, decompress it anyway, so that secrets in it can be redacted.
        let is_text = is_text_type(header_text(&headers, "content-type"));
        if !is_text && is_gzip_archive(&headers, &[url.split('?').next().unwrap_or_default()]) {
            response.is_encoded = true;
            return (raw, Ok(()));
        }
        let mut decoded = Vec::new();
        let result = decode_codings(raw.into(), &mut headers, self.max_codings)
            .and_then(|chunks| drain(chunks, &mut decoded, self.max_bytes));
        response.is_encoded = result.is_ok() && headers.contains_key(CONTENT_ENCODING);
        (decoded, result)
    }
}

/// Appends a decoder's output to `decoded`. After an error, `decoded` still holds the output so far.
fn drain(mut chunks: ByteStream, decoded: &mut Vec<u8>, max_bytes: Option<u64>) -> Result<()> {
    loop {
        // All the input is in memory, so `Pending` only means that the decoder yielded.
        match chunks.poll_next_unpin(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Some(chunk)) => decoded.extend_from_slice(&chunk?),
            Poll::Ready(None) => return Ok(()),
            Poll::Pending => {}
        }
        check_download_size(decoded.len() as u64, max_bytes)?;
    }
}

impl Drop for Recording {
    /// Reads the chunks that have already arrived, and writes the entry. This captures a redirect's body,
    /// which the client never reads.
    fn drop(&mut self) {
        const MAX_CHUNKS: usize = 16;
        let has_head = self.entry.as_ref().is_some_and(|entry| entry.response.is_some());
        if has_head {
            for _ in 0..MAX_CHUNKS {
                let next = self.poll(&mut Context::from_waker(Waker::noop()));
                if !matches!(next, Poll::Ready(Some(Ok(_)))) {
                    break;
                }
            }
        }
        let is_whole = self.declared == Some(self.body.len());
        let _ = self.end(if is_whole { Outcome::Whole } else { Outcome::Unfinished });
    }
}
