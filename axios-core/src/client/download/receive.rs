//! Writing one response of a download to disk.

use std::io;
use std::path::PathBuf;

use futures_util::FutureExt;
use http::StatusCode;

use super::partial::{Partial, Record, fingerprint};
use super::transfer::Transfer;
use super::version::{Rest, Start, Version};
use crate::formats::body::file::{CHUNK, failed};
use crate::formats::body::size::check_download_size;
use crate::platform::unblock;
use crate::{Error, ErrorKind, Response, Result, StreamResponse};

/// The outcome of writing one response to disk, if no transfer or disk error occurred.
pub(super) enum Outcome {
    Complete(u64),
    /// The file is incomplete, so another request is needed. The error is returned if the download gives up.
    Incomplete(Error),
}

impl Transfer {
    pub(super) async fn receive(
        &mut self,
        response: StreamResponse,
        target: PathBuf,
    ) -> Result<Outcome> {
        let head = response.response().clone();
        let on_service = head.request().as_service_url(head.url());
        let final_path = fingerprint(on_service.as_ref().unwrap_or(head.url()).path().as_bytes());
        let was_range_requested = self.resume_point().is_some();
        let has_no_file = matches!(head.status().as_u16(), 202 | 204 | 205);
        if has_no_file && (was_range_requested || self.starts > 0) {
            let message =
                format!("the server answers {} in place of the file", head.status().as_u16());
            return Ok(Outcome::Incomplete(bad_response(&message, &head)));
        }
        if let Some(start) =
            Version::parse_start(head.status(), head.headers(), was_range_requested)
        {
            return self.start(response, start, final_path, target).await;
        }
        let rest = match &self.partial {
            Some(Partial { record, size, .. })
                if was_range_requested
                    && record.final_path == final_path
                    && self.is_same_user(record) =>
            {
                record.version.rest(*size, head.status(), head.headers())
            }
            _ => Rest::Unusable,
        };
        if rest != Rest::Unusable {
            self.is_from_many_responses = true;
            self.record_user().await?;
        }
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

    async fn start(
        &mut self,
        response: StreamResponse,
        start: Start,
        final_path: String,
        target: PathBuf,
    ) -> Result<Outcome> {
        let Start { mut version, end } = start;
        let head = response.response().clone();
        // A server might send only the requested range, yet without a 206 or `Content-Range`. The only sign
        // of that is a length that differs from what an earlier response declared for this version of the
        // file.
        let earlier = self
            .partial
            .as_ref()
            .filter(|_| self.resume_point().is_some())
            .map(|it| &it.record.version);
        let known_length =
            earlier.filter(|earlier| earlier.is_same(&version)).and_then(|it| it.length);
        if known_length.zip(version.length).is_some_and(|(known, length)| known != length) {
            return self.discard(&head).await;
        }
        let complete_at = match (version.length, known_length) {
            (Some(length), _) => CompleteAt::Length(length),
            _ if head.status() == StatusCode::PARTIAL_CONTENT => CompleteAt::RangeNotSatisfiable,
            (None, known_length) => CompleteAt::EndOfBody { known_length },
        };
        if !self.is_get() {
            version.validator = None;
        }
        let length = version.length;
        let user = self.recorder.user();
        let record = Record::new(self.url.clone(), final_path, version, user.credentials);
        self.session = Some(user.session);
        self.partial = None;
        self.starts += 1;
        self.is_from_many_responses = false;
        self.partial = Some(self.on_disk(move || Partial::start(&target, record)).await?);
        let outcome = self.copy(response, end, complete_at).await;
        // If the transfer failed after all the declared bytes arrived, the declared length may be wrong, so
        // forget it.
        if let Some(mut partial) = self.partial.take_if(|partial| Some(partial.size) == length) {
            partial.record.version.length = None;
            self.partial = Some(self.on_disk(move || partial.save_record()).await?);
        }
        outcome
    }

    fn is_same_user(&self, record: &Record) -> bool {
        let user = self.recorder.user();
        record.users.contains(&user.credentials) || self.session == Some(user.session)
    }

    /// Adds a hash of the current credentials to the partial file's metadata. A later call that resumes the
    /// download is more likely to use these credentials than the ones that started it.
    async fn record_user(&mut self) -> Result<()> {
        let user = self.recorder.user();
        self.session = Some(user.session);
        let is_new = |partial: &mut Partial| !partial.record.users.contains(&user.credentials);
        if let Some(mut partial) = self.partial.take_if(is_new) {
            partial.record.users.truncate(1);
            partial.record.users.push(user.credentials);
            self.partial = Some(self.on_disk(move || partial.save_record()).await?);
        }
        Ok(())
    }

    /// Appends the response body to the partial file. `end` is the file size expected afterwards, if known.
    async fn copy(
        &mut self,
        mut response: StreamResponse,
        end: Option<u64>,
        complete_at: CompleteAt,
    ) -> Result<Outcome> {
        let head = response.response().clone();
        let limit = self.config.content_limit(true);
        let length = if let CompleteAt::Length(length) = complete_at { Some(length) } else { None };
        check_download_size(length.unwrap_or(0), limit)?;
        let is_plain = self.partial.as_ref().is_some_and(|it| it.record.version.coding.is_empty());
        if let Some(Err(error)) =
            length.filter(|_| is_plain).map(|it| self.expected.check_length(it))
        {
            self.discard(&head).await?;
            return Err(error);
        }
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
            self.admission.note_progress();
            // Progress of 100% is reported later, once the file has been renamed into place.
            if length != Some(size)
                && let Some(meter) = &mut self.meter
            {
                meter.update(size, length);
            }
        }
        if let CompleteAt::EndOfBody { known_length } = complete_at {
            let is_whole = known_length.is_none_or(|length| length == size);
            return if is_whole { self.finish(&head).await } else { self.discard(&head).await };
        }
        if length == Some(size) {
            return self.finish(&head).await;
        }
        Ok(Outcome::Incomplete(bad_response(
            "the server stops short of the end of the file",
            &head,
        )))
    }

    pub(super) async fn discard(&mut self, head: &Response) -> Result<Outcome> {
        if let Some(mut partial) = self.partial.take() {
            partial.delete_on_drop();
            self.on_disk(move || {
                drop(partial);
                Ok(())
            })
            .await?;
        }
        let message = "the server sent a range that does not continue the file";
        Ok(Outcome::Incomplete(bad_response(message, head)))
    }

    pub(super) fn on_disk<T: Send + 'static, F: FnOnce() -> io::Result<T> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let path = self.path.clone();
        unblock(move || work().map_err(|cause| failed("write", &path, cause)))
    }
}

/// How to tell that the file is complete.
#[derive(Clone, Copy, PartialEq)]
enum CompleteAt {
    Length(u64),
    /// The file is complete when this body ends. An earlier response may have declared `known_length`.
    EndOfBody {
        known_length: Option<u64>,
    },
    /// The length is unknown, so the file is complete only when a request for the next range gets a 416.
    RangeNotSatisfiable,
}

fn bad_response(message: &str, head: &Response) -> Error {
    Error::new(ErrorKind::Decode, message).with_response(head.clone())
}

/// Returns the next chunk, joined with any further chunks that are already available. An error found while
/// joining can be ignored, since the next read returns it again.
async fn next_batch(response: &mut StreamResponse) -> Result<Option<Vec<u8>>> {
    let Some(mut batch) = response.chunk().await?.map(Vec::from) else { return Ok(None) };
    while batch.len() < CHUNK
        && let Some(Ok(Some(chunk))) = response.chunk().now_or_never()
    {
        batch.extend_from_slice(&chunk);
    }
    Ok(Some(batch))
}
