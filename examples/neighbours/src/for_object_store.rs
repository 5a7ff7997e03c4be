//! The client as object_store's HTTP client.

use axios::{Client, Config, Stage};
use http_body_util::BodyExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use tower::ServiceExt;

/// Use it with `with_http_connector`. Set timeouts, proxies and TLS on the client, and not in `ClientOptions`.
#[derive(Clone, Debug)]
pub struct Connector(pub Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait::async_trait]
impl HttpService for Connector {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // An object that is stored compressed must come back as it is.
        request.extensions_mut().insert(Config::new().decompress(false));
        let response = self.0.clone().oneshot(request).await.map_err(translate)?;
        Ok(response.map(|body| HttpResponseBody::new(body.map_err(translate))))
    }
}

/// object_store decides by the kind whether to retry.
fn translate(error: axios::Error) -> HttpError {
    let kind = if !error.is_transient() {
        HttpErrorKind::Unknown
    } else if error.stage() == Stage::NotSent {
        HttpErrorKind::Connect
    } else if error.is_timeout() {
        HttpErrorKind::Timeout
    } else {
        HttpErrorKind::Interrupted
    };
    HttpError::new(kind, error)
}
