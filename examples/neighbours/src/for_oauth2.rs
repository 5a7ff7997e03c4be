//! The client as the oauth2 crate's HTTP client.

use axios::{Client, Config, Result};
use http_body_util::{BodyExt, Full};
use oauth2::{HttpRequest, HttpResponse};
use tower::ServiceExt;

/// Use it as `.request_async(&|request| send(client.clone(), request))`.
pub async fn send(client: Client, mut request: HttpRequest) -> Result<HttpResponse> {
    // A redirect would take the client's secret wherever it points.
    request.extensions_mut().insert(Config::new().max_redirects(0));
    let response = client.oneshot(request.map(|body| Full::new(axios::Bytes::from(body)))).await?;
    let (head, body) = response.into_parts();
    let body = body.collect().await?.to_bytes();
    Ok(HttpResponse::from_parts(head, body.into()))
}
