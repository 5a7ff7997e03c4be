use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::config::Streaming;
use crate::dispatch::{dispatch, prepare_only};
use crate::{BoxFuture, Client, Config, Request, Response, Result, StreamResponse};

/// A request that is being described. Await it to send it.
///
/// Awaiting fails if a setter was given a bad value, the exchange fails, or the status is refused.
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

    /// The URL that would be requested, with the client's base and params. It may be relative.
    /// Interceptors do not run.
    ///
    /// # Errors
    /// If a setter was given a bad value, or the URL cannot be built.
    pub fn get_uri(&self) -> Result<String> {
        let mut config = self.config.clone();
        config.attach(&self.client.state().defaults);
        config.get_uri()
    }

    /// Builds the request without sending it, with the client's defaults, for a test or for
    /// [`to_curl`](Request::to_curl). Interceptors and layers do not run, so it has no cookies and no refreshed token.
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
    /// If a setter was given a bad value, or the URL or the body is not valid.
    #[doc(alias = "build")]
    pub fn prepare(&self) -> Result<Request> {
        let mut config = self.config.clone();
        config.attach(&self.client.state().defaults);
        prepare_only(&Arc::new(config))
    }

    /// The call as a future, for `spawn` or `buffer_unordered`. Awaiting the request does the same.
    pub fn send(self) -> ResponseFuture {
        self.into_future()
    }

    /// Asks for the body as a stream: awaiting then gives a [`StreamResponse`] once the head has
    /// arrived. A refused status still gives an error with a buffered body.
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

    /// Gives a response whose body is still to be read.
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
    /// The call as a future. Awaiting the request does the same.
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

/// A call in flight. It is `'static`, and `Send` natively. Dropping it aborts the call.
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
