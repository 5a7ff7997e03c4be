use axios::adapter::{Adapter, AsyncStdAdapter, HyperAdapter, Reply};
use axios::{Body, BoxFuture, ByteStream, Request};

use crate::work::{
    GIB, Job, PARAMS, Post, SEARCH, TIMEOUT, TOKEN, User, check_posts, gibibyte, leak, user,
};

struct Nothing;

impl Adapter for Nothing {
    fn send<'a>(&'a self, _: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async { Ok(Reply::new(ByteStream::empty())) })
    }
}

pub fn run(job: &Job) {
    let (builder, path) = (axios::builder().base_url(&job.base), job.path());
    let secure = || HyperAdapter::builder().root_certificates(&job.ca);
    let builder = match job.work.as_str() {
        "nothing" => builder.adapter(Nothing),
        "realistic" => builder.bearer_auth(TOKEN),
        "async-std" => builder.adapter(AsyncStdAdapter::new()),
        "https" => builder.adapter(secure().http1_only().build().unwrap()),
        "h2" | "far" | "far-8" => builder.adapter(secure().build().unwrap()),
        _ => builder,
    };
    let api = leak(builder.build().unwrap());
    let whole = job.download_size();
    match job.work.as_str() {
        "nothing" => job
            .measure(move || async move { assert_eq!(api.get(path).await.unwrap().status(), 200) }),
        "chain" => {
            for _ in 0..2 {
                api.interceptors().request().add(Ok);
                api.interceptors().response().add(Ok);
            }
            job.measure(move || async move {
                let response = api.get(path).params(&PARAMS).timeout(TIMEOUT).await.unwrap();
                assert_eq!(response.json::<User>().unwrap().id, 7);
            });
        }
        "realistic" => {
            api.interceptors().request().add(|config| Ok(config.header("x-request-id", "7f3a9c")));
            job.measure(move || async move {
                let response = api.get(path).params(&SEARCH).await.unwrap();
                assert_eq!(response.json::<User>().unwrap().id, 7);
            });
        }
        "post" => {
            let body = leak(user());
            job.measure(move || async move {
                assert_eq!(api.post(path).json(body).await.unwrap().json::<User>().unwrap().id, 7);
            });
        }
        "json" | "gzip" => job.measure(move || async move {
            assert!(api.get(path).await.unwrap().json::<Vec<User>>().unwrap().len() > 1000);
        }),
        "text" => job.measure(move || async move {
            check_posts(&api.get(path).await.unwrap().json::<Vec<Post>>().unwrap())
        }),
        "download" | "far" | "far-8" => job.measure(move || async move {
            let (mut response, mut size) = (api.get(path).stream().await.unwrap(), 0);
            while let Some(chunk) = response.chunk().await.unwrap() {
                size += chunk.len() as u64;
            }
            assert_eq!(size, whole);
        }),
        "upload" => job.measure(move || async move {
            let response =
                api.put(path).body(Body::stream(gibibyte()).with_length(GIB)).await.unwrap();
            assert_eq!(response.json::<u64>().unwrap(), GIB);
        }),
        _ => job.measure(move || async move {
            assert_eq!(api.get(path).await.unwrap().json::<User>().unwrap().id, 7);
        }),
    }
}
