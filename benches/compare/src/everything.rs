//! A GET with a token that can be refreshed, retry, a cookie, a rate limit that is never reached and a
//! cache that always misses.

use std::num::NonZeroU32;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use axios::layer::{Retry, TokenRefresh};
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use http::header::AUTHORIZATION;
use http::{Extensions, HeaderValue};
use http_cache_reqwest::{Cache, CacheMode, HttpCache, MokaManager};
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next};
use reqwest_retry::RetryTransientMiddleware;
use reqwest_retry::policies::ExponentialBackoff;

use crate::work::{Job, TOKEN, User, leak};

const COOKIE: &str = "session=0123456789abcdef";
const CALLS_A_SECOND: u32 = 1_000_000_000;

/// Keeps a copy of the request, to send again after a 401.
struct Refresh(RwLock<HeaderValue>);

#[async_trait::async_trait]
impl Middleware for Refresh {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        request.headers_mut().insert(AUTHORIZATION, self.0.read().unwrap().clone());
        let again = request.try_clone();
        let response = next.clone().run(request, extensions).await?;
        match again {
            Some(again) if response.status() == 401 => next.run(again, extensions).await,
            _ => Ok(response),
        }
    }
}

struct RateLimit(DefaultDirectRateLimiter);

#[async_trait::async_trait]
impl Middleware for RateLimit {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        self.0.until_ready().await;
        next.run(request, extensions).await
    }
}

pub fn run(client: &str, job: &Job) {
    if client == "axios" { ours(job) } else { theirs(job) }
}

fn ours(job: &Job) {
    let refresh = TokenRefresh::new(async |_| Ok(TOKEN.to_owned()));
    refresh.set_token(TOKEN);
    let builder = axios::builder()
        .base_url(&job.base)
        .token_refresh(refresh)
        .retry(Retry::new(3))
        .cookies(true)
        .rate_limit(CALLS_A_SECOND, Duration::from_secs(1))
        .hop_layer(axios::cache::Cache::in_memory(64 << 20));
    let api = leak(builder.build().unwrap());
    api.cookie_jar().set(&job.base, COOKIE).unwrap();
    let path = job.path();
    job.measure(move || async move {
        assert_eq!(api.get(path).await.unwrap().json::<User>().unwrap().id, 7);
    });
}

fn theirs(job: &Job) {
    let url = leak(reqwest::Url::parse(&format!("{}{}", job.base, job.path())).unwrap());
    let jar = reqwest::cookie::Jar::default();
    jar.add_cookie_str(COOKIE, url);
    let client =
        reqwest::Client::builder().no_proxy().cookie_provider(Arc::new(jar)).build().unwrap();
    let cache = HttpCache {
        mode: CacheMode::Default,
        manager: MokaManager::default(),
        options: Default::default(),
    };
    let retries = ExponentialBackoff::builder().build_with_max_retries(3);
    let quota = Quota::per_second(NonZeroU32::new(CALLS_A_SECOND).unwrap());
    let builder = reqwest_middleware::ClientBuilder::new(client)
        .with(Refresh(RwLock::new(format!("Bearer {TOKEN}").parse().unwrap())))
        .with(RetryTransientMiddleware::new_with_policy(retries))
        .with(Cache(cache))
        .with(RateLimit(RateLimiter::direct(quota)));
    let api = leak(builder.build());
    job.measure(move || async move {
        let response = api.get(url.clone()).send().await.unwrap().error_for_status().unwrap();
        assert_eq!(response.json::<User>().await.unwrap().id, 7);
    });
}
