//! The client as the HTTP client of OpenTelemetry's exporters.

use axios::http::{Request, Response};
use axios::{Bytes, Client};
use http_body_util::{BodyExt, Full};
use opentelemetry_http::{HttpClient, HttpError};
use tower::ServiceExt;
use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

/// Give it a client without `telemetry`. It works on the SDK's own threads, which have no async runtime.
#[derive(Debug)]
pub struct Exporting(pub Client);

#[async_trait::async_trait]
impl HttpClient for Exporting {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        // Tracing this call would create a span to export, whose export would create another, for ever.
        let sending = self.0.clone().oneshot(request.map(Full::new));
        let response = sending.with_subscriber(NoSubscriber::new()).await?;
        let (head, body) = response.into_parts();
        Ok(Response::from_parts(head, body.collect().await?.to_bytes()))
    }
}
