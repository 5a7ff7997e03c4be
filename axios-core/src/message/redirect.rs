//! What `before_redirect` sees.

use std::fmt;

use crate::{Request, Response};

/// A redirect that is about to be followed, as `before_redirect` sees it.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let call = api.get("/report").before_redirect(|redirect| {
///     if redirect.request().url().path() == "/login" {
///         redirect.stop();
///     }
///     Ok(())
/// });
/// call.await?;
/// # Ok(()) }
/// ```
pub struct Redirect {
    pub(crate) response: Response,
    pub(crate) next: Request,
    pub(crate) stopped: bool,
}

impl Redirect {
    /// The head of the response that asks for the hop.
    pub fn response(&self) -> &Response {
        &self.response
    }

    /// The request to be sent next. Credentials are already gone if it leaves the origin.
    ///
    /// If `Location` is no HTTP URL, this is the last request again, and only [`stop`](Self::stop) avoids an error.
    pub fn request(&self) -> &Request {
        &self.next
    }

    /// That request, for editing.
    pub fn request_mut(&mut self) -> &mut Request {
        &mut self.next
    }

    /// Stops here, so that the redirect itself is the response.
    pub fn stop(&mut self) {
        self.stopped = true;
    }
}

impl fmt::Debug for Redirect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redirect")
            .field("response", &self.response)
            .field("next", &self.next)
            .finish()
    }
}
