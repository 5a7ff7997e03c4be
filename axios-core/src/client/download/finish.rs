//! Decoding and checking the bytes that have come, and giving the file its name.

use std::io;

use http::HeaderMap;
use http::header::CONTENT_ENCODING;

use super::partial::Partial;
use super::receive::Ending;
use super::transfer::Transfer;
use crate::formats::body::size::{self, check_download_size};
use crate::formats::coding::{self, is_gzip_archive};
use crate::{Body, ByteStream, ErrorKind, Response, Result, StreamResponse};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

impl Transfer {
    pub(super) async fn finish(&mut self, head: &Response) -> Result<Ending> {
        let Some(partial) = self.partial.take() else { return self.discard(head).await };
        let fetched = partial.size;
        let is_gone = |cause: &io::Error| cause.kind() == io::ErrorKind::NotFound;
        match self.save(partial, head).await {
            // Another program has taken the bytes.
            Err(error) if error.downcast_ref().is_some_and(is_gone) => Ok(Ending::Short(error)),
            // The fault may be in an earlier part, or in how they were joined.
            Err(error) if error.kind() == ErrorKind::Decode && self.is_pieced_together => {
                Ok(Ending::Short(error))
            }
            Err(error) => Err(error),
            Ok(size) => {
                if let Some(meter) = &mut self.meter {
                    meter.update(fetched, Some(fetched));
                }
                Ok(Ending::Whole(size))
            }
        }
    }

    async fn save(&self, mut partial: Partial, head: &Response) -> Result<u64> {
        if self.is_to_decode(&partial, head).await {
            // Bytes that do not decode now never will.
            partial.disown();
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
            while body.chunk().await.inspect_err(|_| partial.disown())?.is_some() {}
        }
        self.on_disk(move || partial.finish()).await
    }

    /// Servers label a gzip archive as gzip-coded, and it must stay as it was published. One that has
    /// really been coded once more still holds gzip when that is undone.
    async fn is_to_decode(&self, partial: &Partial, head: &Response) -> bool {
        let coding = &*partial.record.version.coding;
        if !self.config.get_decompress() || coding.is_empty() {
            return false;
        }
        let saved_as = self.path.to_string_lossy();
        let asked = head.redirects().first().unwrap_or(head.url());
        let names = [head.url().path(), asked.path(), &saved_as];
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
