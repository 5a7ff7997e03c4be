//! HTTP/3, beside reqwest's and beside our own HTTP/2.

use axios::adapter::{Http3Adapter, HyperAdapter};
use axios::http::Version;

use crate::work::{Job, leak};

pub fn run(client: &str, job: &Job) {
    let whole = if job.work.ends_with("download") { job.download_size() } else { 0 };
    if client == "reqwest" {
        let root = reqwest::Certificate::from_pem(&job.ca).unwrap();
        let builder = reqwest::Client::builder().no_proxy().tls_certs_only([root]);
        // reqwest's HTTP/3 client must be built inside the runtime.
        let builder = leak(std::sync::Mutex::new(Some(builder.http3_prior_knowledge())));
        let api = leak(std::sync::OnceLock::new());
        let url = leak(reqwest::Url::parse(&format!("{}{}", job.base, job.path())).unwrap());
        return job.measure(move || async move {
            let api = api.get_or_init(|| builder.lock().unwrap().take().unwrap().build().unwrap());
            let mut response = api.get(url.clone()).version(Version::HTTP_3).send().await.unwrap();
            let mut size = 0;
            while let Some(chunk) = response.chunk().await.unwrap() {
                size += chunk.len() as u64;
            }
            assert!(response.status() == 200 && size >= whole);
        });
    }
    let tcp = HyperAdapter::builder().proxy_env([]).root_certificates(&job.ca).build().unwrap();
    let builder = match client {
        "axios" => {
            axios::builder().adapter(Http3Adapter::builder(tcp).http3_only().build().unwrap())
        }
        _ => axios::builder().adapter(tcp),
    };
    let api = leak(builder.base_url(&job.base).build().unwrap());
    let path = job.path();
    job.measure(move || async move {
        let mut response = api.get(path).stream().await.unwrap();
        let mut size = 0;
        while let Some(chunk) = response.chunk().await.unwrap() {
            size += chunk.len() as u64;
        }
        assert!(size >= whole);
    });
}
