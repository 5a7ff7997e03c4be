use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::config::Streaming;
use crate::dispatch::{dispatch, prepare_only};
use crate::{BoxFuture, Client, Config, Request, Response, Result, StreamResponse};

/// A builder for one request. Await it to send the request.
///
/// Awaiting fails if a setter was given an invalid value, sending the request or reading the response fails,
/// or `validate_status` rejects the response's status.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let request = api.get("/teams/{id}/users").path_param("id", 7).param("page", 2);
/// let names: Vec<String> = request.await?.json()?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use = "a request is sent only when it is awaited"]
pub struct RequestBuilder {
    pub(crate) client: Client,
    pub(crate) config: Config,
}

impl RequestBuilder {
    request_setters!(forward);
    config_setters!(forward);
    builtin_setters!(forward);

    /// Returns the request's URL, joined to the client's base URL and with the query parameters added. The
    /// result may be relative. Interceptors do not run.
    ///
    /// Like axios's `getUri`, this does not normalize the URL: `..` segments, spaces and non-ASCII characters
    /// are left as written. For the exact URL that would be sent, call [`prepare`](Self::prepare) and then
    /// [`Request::url`].
    ///
    /// # Errors
    /// If a setter was given an invalid value, or the URL cannot be built.
    pub fn get_uri(&self) -> Result<String> {
        let mut config = self.config.clone();
        config.attach(&self.client.state().defaults);
        config.get_uri()
    }

    /// Builds the request with the client's defaults, without sending it. Use this in a test, or for
    /// [`to_curl`](Request::to_curl). Interceptors and layers do not run, so the request has no cookies and
    /// no refreshed token.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) -> axios::Result<()> {
    /// let request = api.post("/users").json(&axios::json!({"name": "Ada"})).prepare()?;
    /// assert_eq!(request.headers()["content-type"], "application/json");
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If a setter was given an invalid value, or the URL or the body is invalid.
    #[doc(alias = "build")]
    pub fn prepare(&self) -> Result<Request> {
        let mut config = self.config.clone();
        config.attach(&self.client.state().defaults);
        prepare_only(&Arc::new(config))
    }

    /// Converts the request into a future, for `spawn` or `buffer_unordered`. To just send it, await the
    /// request directly.
    pub fn send(self) -> ResponseFuture {
        self.into_future()
    }

    /// Streams the response body. Awaiting the result returns a [`StreamResponse`] as soon as the response
    /// headers arrive. If `validate_status` rejects the status, you still get an error with a buffered body.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let mut response = api.get("/log").stream().await?;
    /// while let Some(chunk) = response.chunk().await? {
    ///     println!("{} bytes", chunk.len());
    /// }
    /// # Ok(()) }
    /// ```
    #[doc(alias = "bytes_stream")]
    pub fn stream(mut self) -> StreamRequest {
        self.config.streaming = Streaming::Yes;
        StreamRequest(self)
    }

    /// Sends the request, and returns a response whose body has not been read yet.
    pub(super) async fn send_for_stream(self) -> Result<Response> {
        match self.await {
            Ok(response) => {
                let request = response.request().with_config_mapped(Config::after_streaming);
                Ok(response.shared_with(&request))
            }
            Err(error) => Err(error.with_config_mapped(Config::after_streaming)),
        }
    }
}

impl IntoFuture for RequestBuilder {
    type Output = Result<Response>;
    type IntoFuture = ResponseFuture;

    fn into_future(self) -> ResponseFuture {
        ResponseFuture(Box::pin(dispatch(self.client, self.config.into())))
    }
}

/// A request for a streamed response. Await it to send it.
#[derive(Clone, Debug)]
#[must_use = "a request is sent only when it is awaited"]
pub struct StreamRequest(pub(crate) RequestBuilder);

impl StreamRequest {
    /// Converts the request into a future. To just send it, await the request directly.
    pub fn send(self) -> ResponseFuture<StreamResponse> {
        self.into_future()
    }
}

impl IntoFuture for StreamRequest {
    type Output = Result<StreamResponse>;
    type IntoFuture = ResponseFuture<StreamResponse>;

    fn into_future(self) -> Self::IntoFuture {
        ResponseFuture(Box::pin(async { self.0.send_for_stream().await.map(StreamResponse::from) }))
    }
}

/// The future of a call. It is `'static`, and `Send` except on wasm32. Dropping it aborts the call.
#[must_use = "futures do nothing unless awaited"]
pub struct ResponseFuture<T = Response>(pub(crate) BoxFuture<'static, Result<T>>);

impl<T> Future for ResponseFuture<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        self.0.as_mut().poll(cx)
    }
}

impl<T> fmt::Debug for ResponseFuture<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
