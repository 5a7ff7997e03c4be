//! Uses each module against a real server.
//!
//! ```text
//! neighbours oauth2 TOKEN_URL CLIENT_ID SECRET
//! neighbours object-store ENDPOINT BUCKET KEY_ID SECRET
//! neighbours sigv4 BUCKET_URL KEY_ID SECRET
//! neighbours opentelemetry COLLECTOR_URL API_URL
//! ```

use std::time::Duration;

use axios::observe::Telemetry;
use futures_util::future::{join_all, try_join_all};
use neighbours::for_object_store::Connector;
use neighbours::for_opentelemetry::Exporting;
use neighbours::{for_oauth2, sigv4};
use oauth2::basic::BasicClient;
use oauth2::{ClientId, ClientSecret, TokenResponse, TokenUrl};
use object_store::aws::AmazonS3Builder;
use object_store::{ObjectStoreExt, PutPayload};
use opentelemetry::metrics::MeterProvider;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Instrument;
use tracing_subscriber::layer::SubscriberExt;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn builder() -> axios::ClientBuilder {
    axios::builder().total_timeout(Duration::from_secs(60))
}

async fn get_token(url: &str, id: &str, secret: &str) -> Result {
    let http = builder().build()?;
    let client = BasicClient::new(ClientId::new(id.to_owned()))
        .set_client_secret(ClientSecret::new(secret.to_owned()))
        .set_token_uri(TokenUrl::new(url.to_owned())?);
    let send = |request| for_oauth2::send(http.clone(), request);
    let token = client.exchange_client_credentials().request_async(&send).await?;
    println!("{:?}", token.token_type());
    Ok(())
}

async fn store_objects(endpoint: &str, bucket: &str, key: &str, secret: &str) -> Result {
    let store = AmazonS3Builder::new()
        .with_endpoint(endpoint)
        .with_bucket_name(bucket)
        .with_access_key_id(key)
        .with_secret_access_key(secret)
        .with_http_connector(Connector(builder().build()?))
        .build()?;
    let round_trip = async |number: usize| {
        let path = format!("store/{number} + é").into();
        let content = vec![number as u8; if number == 0 { 6 << 20 } else { number }];
        let pieces = content.chunks(8192).map(axios::Bytes::copy_from_slice);
        store.put(&path, pieces.collect::<PutPayload>()).await?;
        Ok::<_, object_store::Error>(store.get(&path).await?.bytes().await? == content)
    };
    let outcomes = try_join_all((0..1000).map(round_trip)).await?;
    println!("{} whole", outcomes.into_iter().filter(|is_whole| *is_whole).count());
    Ok(())
}

async fn sign(url: &str, key: &str, secret: &str) -> Result {
    let credentials = aws_credential_types::Credentials::new(key, secret, None, None, "arguments");
    let signer = sigv4::SigV4 { credentials, region: "us-east-1".to_owned() };
    let bucket =
        builder().base_url(url).hop_layer(signer).path_param("key", "signed a+é").build()?;
    bucket.put("{key}").body("hello").await?;
    let listed = bucket.get("").param("list-type", 2).param("prefix", "signed a").await?;
    let content = bucket.get("{key}").await?.into_text();
    println!("{content} {}", listed.text().matches("<Key>").count());
    Ok(())
}

async fn trace(collector: &str, url: &str) -> Result {
    let exporting = builder().build()?;
    let spans = SpanExporter::builder().with_http().with_http_client(Exporting(exporting.clone()));
    let spans = spans.with_endpoint(format!("{collector}/v1/traces")).build()?;
    let tracing = SdkTracerProvider::builder().with_batch_exporter(spans).build();
    let layer = tracing_opentelemetry::layer().with_tracer(tracing.tracer("neighbours"));
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer))?;
    let metrics = MetricExporter::builder().with_http().with_http_client(Exporting(exporting));
    let metrics = metrics.with_endpoint(format!("{collector}/v1/metrics")).build()?;
    let metrics = SdkMeterProvider::builder().with_periodic_exporter(metrics).build();

    let telemetry = Telemetry::new(&metrics.meter("neighbours"));
    let api = builder().base_url(url).telemetry(&telemetry).build()?;
    let users =
        [api.create().bearer_auth("ada").build()?, api.create().bearer_auth("bob").build()?];
    let calls = (0..1000).map(|id| users[id % 2].get("/users/{id}").path_param("id", id).send());
    join_all(calls).instrument(tracing::info_span!("job")).await;
    tracing.shutdown()?;
    metrics.shutdown()?;
    Ok(())
}

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["oauth2", url, id, secret] => get_token(url, id, secret).await,
        ["object-store", url, bucket, key, secret] => store_objects(url, bucket, key, secret).await,
        ["sigv4", url, key, secret] => sign(url, key, secret).await,
        ["opentelemetry", collector, url] => trace(collector, url).await,
        _ => Err("see the top of src/main.rs for the arguments".into()),
    }
}
