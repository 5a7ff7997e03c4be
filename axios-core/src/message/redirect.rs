//! The argument of the `before_redirect` callback.

use std::fmt;

use crate::{Request, Response};

/// A redirect that is about to be followed. The `before_redirect` callback can inspect, change or stop it.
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
    /// The redirect response, without its body.
    pub fn response(&self) -> &Response {
        &self.response
    }

    /// The request that will be sent next. If it is for another origin, its credentials are already
    /// removed.
    ///
    /// If `Location` is not an HTTP or HTTPS URL, this returns the previous request, and the call fails
    /// unless you call [`stop`](Self::stop).
    pub fn request(&self) -> &Request {
        &self.next
    }

    /// A mutable reference to the request that will be sent next.
    pub fn request_mut(&mut self) -> &mut Request {
        &mut self.next
    }

    /// Stops following redirects, so that this redirect becomes the call's response. Like any 3xx, it is
    /// returned inside an error unless `validate_status` accepts it.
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
