//! The last step of a download: decompressing and verifying the bytes, and renaming the file into place.

use std::io;

use http::HeaderMap;
use http::header::CONTENT_ENCODING;

use super::partial::Partial;
use super::receive::Outcome;
use super::transfer::Transfer;
use crate::formats::body::size::{self, check_download_size};
use crate::formats::coding::{self, is_gzip_archive};
use crate::{Body, ByteStream, ErrorKind, Response, Result, StreamResponse};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

impl Transfer {
    pub(super) async fn finish(&mut self, head: &Response) -> Result<Outcome> {
        let Some(partial) = self.partial.take() else { return self.discard(head).await };
        let fetched = partial.size;
        let is_not_found = |cause: &io::Error| cause.kind() == io::ErrorKind::NotFound;
        match self.save(partial, head).await {
            // Another program has removed the partial file, so download it again.
            Err(error) if error.downcast_ref().is_some_and(is_not_found) => {
                Ok(Outcome::Incomplete(error))
            }
            // The corruption may come from an earlier response, or from joining the ranges, so download the
            // file again.
            Err(error) if error.kind() == ErrorKind::Decode && self.is_from_many_responses => {
                Ok(Outcome::Incomplete(error))
            }
            Err(error) => Err(error),
            Ok(size) => {
                if let Some(meter) = &mut self.meter {
                    meter.update(fetched, Some(fetched));
                }
                Ok(Outcome::Complete(size))
            }
        }
    }

    async fn save(&self, mut partial: Partial, head: &Response) -> Result<u64> {
        if self.should_decode(&partial, head).await {
            // Delete the partial file even if decoding fails, since resuming could not fix it.
            partial.delete_on_drop();
            let body = size::limited(
                self.decoded(&partial)?,
                self.config.content_limit(true),
                check_download_size,
            );
            let body = self.expected.clone().checking(body);
            return StreamResponse::from(head.clone().with_stream(body)).save(&self.path).await;
        }
        if self.expected.is_set() {
            let mut body =
                self.expected.clone().checking(Body::file(partial.path_to_read()).open());
            while body.chunk().await.inspect_err(|_| partial.delete_on_drop())?.is_some() {}
        }
        self.on_disk(move || partial.finish()).await
    }

    /// Returns true if the downloaded bytes must be decompressed. Some servers send a `.gz` file with
    /// `Content-Encoding: gzip`, and such a file must be saved as it is. It is decompressed only if it really
    /// was gzipped twice, which shows as gzip's magic number in the decoded bytes.
    async fn should_decode(&self, partial: &Partial, head: &Response) -> bool {
        let coding = &*partial.record.version.coding;
        if !self.config.get_decompress() || coding.is_empty() {
            return false;
        }
        let saved_as = self.path.to_string_lossy();
        let requested_url = head.redirects().first().unwrap_or(head.url());
        let names = [head.url().path(), requested_url.path(), &saved_as];
        if !matches!(coding, "gzip" | "x-gzip") || !is_gzip_archive(head.headers(), &names) {
            return true;
        }
        let Ok(mut decoded) = self.decoded(partial) else { return false };
        decoded.chunk().await.ok().flatten().is_some_and(|start| start.starts_with(GZIP_MAGIC))
    }

    fn decoded(&self, partial: &Partial) -> Result<ByteStream> {
        let coding = partial.record.version.coding.parse()?;
        let mut headers = HeaderMap::from_iter([(CONTENT_ENCODING, coding)]);
        let encoded = Body::file(partial.path_to_read()).open();
        coding::decode(encoded, &mut headers, self.config.get_max_content_codings())
    }
}
