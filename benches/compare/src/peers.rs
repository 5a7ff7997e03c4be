//! The peers, each at its best: the URL is parsed once, and no proxy is looked up.

use reqwest::{Body, Certificate, Request, Response, Url};
use reqwest_middleware::{Middleware, Next};

use crate::work::{
    GIB, Job, PARAMS, Post, SEARCH, TIMEOUT, TOKEN, User, check_posts, gibibyte, leak, user,
};

struct Empty;

#[async_trait::async_trait]
impl Middleware for Empty {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut http::Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        next.run(request, extensions).await
    }
}

async fn parse<T: serde::de::DeserializeOwned>(response: Response) -> T {
    response.error_for_status().unwrap().json().await.unwrap()
}

pub fn run(job: &Job) {
    let url = leak(Url::parse(&format!("{}{}", job.base, job.path())).unwrap());
    let builder = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([Certificate::from_pem(&job.ca).unwrap()]);
    let api =
        leak(if job.work == "https" { builder.http1_only() } else { builder }.build().unwrap());
    let whole = job.download_size();
    match job.work.as_str() {
        "async-std" => {
            let config =
                surf::Config::new().set_max_connections_per_host(64).set_tcp_no_delay(true);
            let api: &surf::Client = leak(config.set_timeout(None).try_into().unwrap());
            job.measure(move || async move {
                let request = surf::Request::new(surf::http::Method::Get, url.clone());
                assert_eq!(api.recv_json::<User>(request).await.unwrap().id, 7);
            });
        }
        "chain" => {
            let builder = reqwest_middleware::ClientBuilder::new(api.clone());
            let api = leak((0..4).fold(builder, |builder, _| builder.with(Empty)).build());
            job.measure(move || async move {
                let response =
                    api.get(url.clone()).query(&PARAMS).timeout(TIMEOUT).send().await.unwrap();
                assert_eq!(parse::<User>(response).await.id, 7);
            });
        }
        "realistic" => job.measure(move || async move {
            let request = api.get(url.clone()).query(&SEARCH).bearer_auth(TOKEN);
            let response = request.header("x-request-id", "7f3a9c").send().await.unwrap();
            assert_eq!(parse::<User>(response).await.id, 7);
        }),
        "post" => {
            let body = leak(user());
            job.measure(move || async move {
                assert_eq!(
                    parse::<User>(api.post(url.clone()).json(body).send().await.unwrap()).await.id,
                    7
                );
            });
        }
        "json" | "gzip" => job.measure(move || async move {
            assert!(
                parse::<Vec<User>>(api.get(url.clone()).send().await.unwrap()).await.len() > 1000
            );
        }),
        "text" => job.measure(move || async move {
            check_posts(&parse::<Vec<Post>>(api.get(url.clone()).send().await.unwrap()).await)
        }),
        "download" | "far" | "far-8" => job.measure(move || async move {
            let (mut response, mut size) = (api.get(url.clone()).send().await.unwrap(), 0);
            while let Some(chunk) = response.chunk().await.unwrap() {
                size += chunk.len() as u64;
            }
            assert_eq!(size, whole);
        }),
        "upload" => job.measure(move || async move {
            let request = api
                .put(url.clone())
                .header("content-length", GIB)
                .body(Body::wrap_stream(gibibyte()));
            assert_eq!(parse::<u64>(request.send().await.unwrap()).await, GIB);
        }),
        _ => job.measure(move || async move {
            assert_eq!(parse::<User>(api.get(url.clone()).send().await.unwrap()).await.id, 7);
        }),
    }
}
