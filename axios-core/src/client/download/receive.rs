//! Putting one response of a download on disk.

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
        let on_service = head.request().as_service_url(head.url());
        let answered_by = fingerprint(on_service.as_ref().unwrap_or(head.url()).path().as_bytes());
        let was_range_asked = self.kept().is_some();
        let has_no_file = matches!(head.status().as_u16(), 202 | 204 | 205);
        if has_no_file && (was_range_asked || self.starts > 0) {
            let message =
                format!("the server answers {} in place of the file", head.status().as_u16());
            return Ok(Ending::Short(bad_response(&message, &head)));
        }
        if let Some(start) = Version::begun_by(head.status(), head.headers(), was_range_asked) {
            return self.start(response, start, answered_by, target).await;
        }
        let rest = match &self.partial {
            Some(Partial { record, size, .. })
                if was_range_asked
                    && record.answered_by == answered_by
                    && self.is_same_user(record) =>
            {
                record.version.rest(*size, head.status(), head.headers())
            }
            _ => Rest::Unusable,
        };
        if rest != Rest::Unusable {
            self.is_pieced_together = true;
            self.note_user().await?;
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
        answered_by: String,
        target: PathBuf,
    ) -> Result<Ending> {
        let Start { mut version, end } = start;
        let head = response.response().clone();
        // A server may send the range that was asked for, and not say so. Then only the length shows it.
        let earlier =
            self.partial.as_ref().filter(|_| self.kept().is_some()).map(|it| &it.record.version);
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
        let user = self.witness.user();
        let record = Record::new(self.url.clone(), answered_by, version, user.credentials);
        self.session = Some(user.session);
        self.partial = None;
        self.starts += 1;
        self.is_pieced_together = false;
        self.partial = Some(self.on_disk(move || Partial::start(&target, record)).await?);
        let ending = self.copy(response, end, complete_at).await;
        // A body that breaks after its declared length leaves that length in doubt.
        if let Some(mut partial) = self.partial.take_if(|partial| Some(partial.size) == length) {
            partial.record.version.length = None;
            self.partial = Some(self.on_disk(move || partial.save_record()).await?);
        }
        ending
    }

    fn is_same_user(&self, record: &Record) -> bool {
        let user = self.witness.user();
        record.users.contains(&user.credentials) || self.session == Some(user.session)
    }

    /// A later run is likelier to have the newest credentials than those with which this one began.
    async fn note_user(&mut self) -> Result<()> {
        let user = self.witness.user();
        self.session = Some(user.session);
        let is_new = |partial: &mut Partial| !partial.record.users.contains(&user.credentials);
        if let Some(mut partial) = self.partial.take_if(is_new) {
            partial.record.users.truncate(1);
            partial.record.users.push(user.credentials);
            self.partial = Some(self.on_disk(move || partial.save_record()).await?);
        }
        Ok(())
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
            // Completion is reported once the file has its name.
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
        Ok(Ending::Short(bad_response("the server stops short of the end of the file", &head)))
    }

    pub(super) async fn discard(&mut self, head: &Response) -> Result<Ending> {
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

    pub(super) fn on_disk<T: Send + 'static, F: FnOnce() -> io::Result<T> + Send + 'static>(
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
    /// The end of this body, which an earlier answer may have given the length of.
    EndOfBody {
        known_length: Option<u64>,
    },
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
