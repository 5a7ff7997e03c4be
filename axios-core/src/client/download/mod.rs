//! Resumable downloads to a file.

mod expected;
mod finish;
mod partial;
mod queue;
mod receive;
mod transfer;
mod user;
mod version;

use std::path::{Path, PathBuf};

use expected::Expected;

use crate::{RequestBuilder, ResponseFuture, Result};

/// A download to a file, from [`RequestBuilder::download`]. Awaiting it returns the file's size in bytes.
///
/// # When a download starts over
///
/// Only a GET without a body can resume, and not into a pipe or a device. It starts again from byte 0 if:
///
/// - the file's `ETag` or `Last-Modified` has changed;
/// - the server ignores `Range`;
/// - the response has neither a strong `ETag` nor a `Last-Modified` date that can serve as a strong
///   validator;
/// - the credentials have changed, since one URL may return a different file to each user. Within one call, a
///   refreshed token or cookie counts as the same user, but a later `download` call with a new access token
///   does not. Digest and AWS signatures are compared by user name and key ID. Any other signature that
///   changes counts as a different user.
///
/// # Compression
///
/// A body with a `Content-Encoding` is decompressed, unless its content type or its name (`.gz`, `.tgz`)
/// shows that it is a gzip archive.
///
/// # Concurrent downloads
///
/// Two downloads to the same path each fetch the whole file, and the last to finish overwrites the other.
/// Only the one that started first can be resumed by a later `download` call.
///
/// Each download holds a file and a connection. So on Unix, a client queues its downloads from one host once
/// their number reaches a quarter of the process's limit on open files (256 of the usual 1,024). For all
/// hosts together, the threshold is five sixteenths of that limit (320). Time in this queue does not count
/// toward `timeout`. While no running download makes progress, one more is allowed to start each second.
///
/// # Partial files
///
/// An incomplete download's bytes are in `NAME.ID.part`, and its metadata is in `NAME.part.json`. Delete both
/// to abandon the download. If the metadata cannot be read, the download starts over.
///
/// The JSON fields are `format` (always 1), `id`, `validator`, `etag`, `lastModified`, `length` and `coding`,
/// plus hashes of the requested URL (`url`), of the final path after redirects (`answeredBy`) and of the
/// credentials (`users`). A missing `users` field means that the request had no credentials.
///
/// # Example
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client, hash: &str) -> axios::Result<u64> {
/// api.get("/exports/all.zip").download("all.zip").expect_sha256(hash).await
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use = "a download starts only when it is awaited"]
pub struct Download {
    pub(crate) request: RequestBuilder,
    path: PathBuf,
    expected: Expected,
}

impl RequestBuilder {
    /// Downloads the response body to a file. The file appears at `path` only when it is complete.
    ///
    /// An interrupted GET resumes where it stopped, either in this call or in a later one with the same URL,
    /// path and credentials. It starts over if the file has changed, or if the server sends no usable `ETag`
    /// or `Last-Modified` to check for a change. Progress reports cover the whole file, and `timeout` limits
    /// each wait for the server. See [`Download`] for the details.
    ///
    /// The download fails if the server returns an error status or the file cannot be written. It also gives
    /// up after four attempts in a row with no new bytes, or after starting from byte 0 four times. Between
    /// attempts, it waits for a `Retry-After` of up to 60 s. If the server has never responded, the request
    /// is retried only if you set `retry`.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let size = api.get("/exports/all.zip").download("all.zip").await?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "resume")]
    pub fn download(self, path: impl AsRef<Path>) -> Download {
        Download { request: self, path: path.as_ref().to_owned(), expected: Expected::default() }
    }
}

impl Download {
    /// Requires the file to be exactly `bytes` long. Otherwise the download fails and leaves the path
    /// unchanged.
    pub fn expect_length(mut self, bytes: u64) -> Self {
        self.expected.length = Some(bytes);
        self
    }

    /// Requires the file to have this SHA-256, in hexadecimal. Otherwise the download fails and leaves the
    /// path unchanged.
    #[doc(alias = "checksum")]
    pub fn expect_sha256(mut self, hex: impl AsRef<str>) -> Self {
        self.expected.sha256 = Some(hex.as_ref().trim().to_ascii_lowercase());
        self
    }

    /// Converts the download into a future. To just run it, await the download directly.
    pub fn send(self) -> ResponseFuture<u64> {
        self.into_future()
    }
}

impl IntoFuture for Download {
    type Output = Result<u64>;
    type IntoFuture = ResponseFuture<u64>;

    fn into_future(self) -> Self::IntoFuture {
        ResponseFuture(Box::pin(transfer::run(self.request, self.path, self.expected)))
    }
}
