//! Downloads that go on where they were cut.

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

/// A download to a file, from [`RequestBuilder::download`]. Await it for the size of the file.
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
    /// Saves the response's body as a file, which gets its name only when it is whole.
    ///
    /// A GET that is cut goes on from where it stopped, in this call or in a later one for the same
    /// URL, path and credentials. It starts over if the file has changed, or the server cannot prove that it has
    /// not. Progress counts the whole file, and `timeout` bounds each wait for the server.
    ///
    /// It fails if the server refuses, the file cannot be written, or four tries in a row gain nothing.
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
    /// Fails, and leaves the path as it was, unless the file has so many bytes.
    pub fn expect_length(mut self, bytes: u64) -> Self {
        self.expected.length = Some(bytes);
        self
    }

    /// Fails, and leaves the path as it was, unless the file has this SHA-256, in hexadecimal.
    #[doc(alias = "checksum")]
    pub fn expect_sha256(mut self, hex: impl AsRef<str>) -> Self {
        self.expected.sha256 = Some(hex.as_ref().trim().to_ascii_lowercase());
        self
    }

    /// The download as a future. Awaiting it does the same.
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
