//! Putting one response of a download on disk.

use std::io;
use std::path::PathBuf;

use futures_util::FutureExt;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

use super::partial::{Partial, Record, fingerprint};
use super::transfer::{Transfer, is_about_range};
use super::version::{Rest, Version};
use crate::formats::body::file::{CHUNK, failed};
use crate::formats::body::size::{self, check_download_size};
use crate::formats::coding;
use crate::platform::unblock;
use crate::{Body, Error, ErrorKind, Response, Result, StreamResponse};

/// How a response ended, if nothing failed.
pub(super) enum Ending {
    Whole(u64),
    /// More must be asked for. The error is for when that has happened too often.
    Short(Error),
}

impl Transfer {
    pub(super) async fn receive(
        &mut self,
        response: StreamResponse,
        target: PathBuf,
    ) -> Result<Ending> {
        let head = response.response().clone();
        let answered_by = fingerprint(response.url().path().as_bytes());
        if !is_about_range(head.status()) {
            let mut version = Version::of(head.headers());
            if !self.is_get() {
                version.validator = None;
            }
            let end = version.length;
            let record = Record::new(self.url.clone(), answered_by, version);
            self.partial = None;
            self.starts += 1;
            let partial = self.on_disk(move || Partial::start(&target, record)).await?;
            self.partial = Some(partial);
            let complete_at = end.map_or(CompleteAt::EndOfBody, CompleteAt::Length);
            let ending = self.copy(response, end, complete_at).await;
            // A body that breaks after its declared length leaves that length in doubt.
            if let Some(partial) = self.partial.take_if(|partial| Some(partial.size) == end) {
                self.partial = Some(self.on_disk(move || partial.forget_length()).await?);
            }
            return ending;
        }
        let rest = match &self.partial {
            Some(Partial { record, size, .. })
                if self.kept().is_some() && record.answered_by == answered_by =>
            {
                record.version.rest(*size, head.status(), head.headers())
            }
            _ => Rest::Unusable,
        };
        match rest {
            Rest::Continues { end, length } => {
                let complete_at =
                    length.map_or(CompleteAt::RangeNotSatisfiable, CompleteAt::Length);
                self.copy(response, Some(end), complete_at).await
            }
            Rest::Nothing => self.finish(&head).await,
            Rest::Unusable => self.discard(&head).await,
        }
    }

    /// Writes a body that should bring the file up to `end`.
    async fn copy(
        &mut self,
        mut response: StreamResponse,
        end: Option<u64>,
        complete_at: CompleteAt,
    ) -> Result<Ending> {
        let head = response.response().clone();
        let limit = self.config.content_limit(true);
        let length = if let CompleteAt::Length(length) = complete_at { Some(length) } else { None };
        check_download_size(length.unwrap_or(0), limit)?;
        let mut size = self.partial.as_ref().map_or(0, |partial| partial.size);
        while let Some(batch) = next_batch(&mut response).await? {
            size += batch.len() as u64;
            check_download_size(size, limit)?;
            if end.is_some_and(|end| size > end) {
                return self.discard(&head).await;
            }
            let Some(partial) = self.partial.take() else {
                return self.discard(&head).await;
            };
            self.partial = Some(self.on_disk(move || partial.append(&batch)).await?);
            // Completion is reported once the file has its name.
            if length != Some(size)
                && let Some(meter) = &mut self.meter
            {
                meter.update(size, length);
            }
        }
        if complete_at == CompleteAt::EndOfBody || length == Some(size) {
            return self.finish(&head).await;
        }
        Ok(Ending::Short(bad_response("the server stops short of the end of the file", &head)))
    }

    async fn discard(&mut self, head: &Response) -> Result<Ending> {
        if let Some(mut partial) = self.partial.take() {
            partial.disown();
            self.on_disk(move || {
                drop(partial);
                Ok(())
            })
            .await?;
        }
        let message = "the server sent a range that does not continue the file";
        Ok(Ending::Short(bad_response(message, head)))
    }

    async fn finish(&mut self, head: &Response) -> Result<Ending> {
        let Some(partial) = self.partial.take() else { return self.discard(head).await };
        let fetched = partial.size;
        let outcome = if self.config.get_decompress() && !partial.record.version.coding.is_empty() {
            self.decode(partial, head).await
        } else {
            self.on_disk(move || partial.finish()).await
        };
        let is_gone = |cause: &io::Error| cause.kind() == io::ErrorKind::NotFound;
        match outcome {
            // Another download to the same path has taken the bytes, or has replaced them.
            Err(error) if error.downcast_ref().is_some_and(is_gone) => Ok(Ending::Short(error)),
            Err(error) => Err(error),
            Ok(size) => {
                if let Some(meter) = &mut self.meter {
                    meter.update(fetched, Some(fetched));
                }
                Ok(Ending::Whole(size))
            }
        }
    }

    async fn decode(&self, mut partial: Partial, head: &Response) -> Result<u64> {
        let mut headers =
            HeaderMap::from_iter([(CONTENT_ENCODING, partial.record.version.coding.parse()?)]);
        let encoded = Body::file(partial.path()).open();
        // Bytes that do not decode now never will.
        partial.disown();
        let body = coding::decode(encoded, &mut headers, self.config.get_max_content_codings())?;
        let body = size::limited(body, self.config.content_limit(true), check_download_size);
        StreamResponse::from(head.clone().with_stream(body)).save(&self.path).await
    }

    fn on_disk<T: Send + 'static, F: FnOnce() -> io::Result<T> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let path = self.path.clone();
        unblock(move || work().map_err(|cause| failed("write", &path, cause)))
    }
}

/// What shows that the file is whole.
#[derive(Clone, Copy, PartialEq)]
enum CompleteAt {
    Length(u64),
    /// The end of this body.
    EndOfBody,
    /// Only a 416 for the next range.
    RangeNotSatisfiable,
}

fn bad_response(message: &str, head: &Response) -> Error {
    Error::new(ErrorKind::Decode, message).with_response(head.clone())
}

/// The next chunk and those that have come with it. An error among those comes again next time.
async fn next_batch(response: &mut StreamResponse) -> Result<Option<Vec<u8>>> {
    let Some(mut batch) = response.chunk().await?.map(Vec::from) else { return Ok(None) };
    while batch.len() < CHUNK
        && let Some(Ok(Some(chunk))) = response.chunk().now_or_never()
    {
        batch.extend_from_slice(&chunk);
    }
    Ok(Some(batch))
}
