//! Writing a streamed response to a file.

use std::io::Write;
use std::path::Path;

use crate::formats::body::file::{CHUNK, failed};
use crate::platform::{Destination, unblock};
use crate::{Result, StreamResponse};

impl StreamResponse {
    /// Writes the rest of the body to a file, and returns the number of bytes written.
    ///
    /// The body is written to a temporary file, which is renamed to `path` once it is complete. If the
    /// download fails or the future is dropped, the temporary file is removed and any existing file is
    /// untouched.
    ///
    /// Symbolic links are followed, and an existing file's permissions are preserved. A pipe or a device is
    /// written to directly.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let size = api.get("/report.csv").stream().await?.save("report.csv").await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the transfer or the disk fails.
    pub async fn save(mut self, path: impl AsRef<Path>) -> Result<u64> {
        let path = path.as_ref().to_owned();
        let head = self.response().clone();
        let write_error = |cause| failed("write", &path, cause).after(&head);
        let owned = path.clone();
        let mut file = unblock(move || Destination::open(&owned)).await.map_err(write_error)?;
        let mut total = 0;
        let mut ended = false;
        while !ended {
            let mut batch = Vec::with_capacity(CHUNK);
            while !ended && batch.len() < CHUNK {
                let chunk = self.chunk().await?;
                ended = chunk.is_none();
                batch.extend_from_slice(&chunk.unwrap_or_default());
            }
            total += batch.len() as u64;
            file = unblock(move || file.write_all(&batch).map(|()| file))
                .await
                .map_err(write_error)?;
        }
        unblock(|| file.finish()).await.map_err(write_error)?;
        Ok(total)
    }
}
