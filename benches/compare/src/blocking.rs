//! Blocking calls, by this client, ureq or reqwest. Each looks up no proxy, and keeps a connection
//! for each thread.

use std::sync::atomic::{AtomicIsize, Ordering};
use std::thread;

use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::work::{Job, User, report};

const MOST_THREADS: usize = 8;

pub fn run(client: &str, job: &Job) {
    let (path, url) = (job.path(), format!("{}{}", job.base, job.path()));
    match client {
        "axios" => {
            let api = axios::builder().base_url(&job.base).build().unwrap();
            measure(job, || api.get(path).blocking().unwrap().json().unwrap());
        }
        "ureq" => {
            // ureq's root certificates are compiled in, so it reads none from the system.
            let roots = RootCerts::new_with_certs(&[Certificate::from_pem(&job.ca).unwrap()]);
            let config = ureq::Agent::config_builder()
                .proxy(None)
                .max_idle_connections_per_host(MOST_THREADS)
                .tls_config(TlsConfig::builder().root_certs(roots).build());
            let (api, url) = (config.build().new_agent(), url.parse::<http::Uri>().unwrap());
            measure(job, || api.get(url.clone()).call().unwrap().body_mut().read_json().unwrap());
        }
        _ => {
            let api = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
            let url = reqwest::Url::parse(&url).unwrap();
            measure(job, || {
                api.get(url.clone()).send().unwrap().error_for_status().unwrap().json().unwrap()
            });
        }
    }
}

fn measure(job: &Job, call: impl Fn() -> User + Sync) {
    if job.work == "first" {
        // The script measures the whole process.
        return assert_eq!(call().id, 7);
    }
    let threads = if job.work == "blocking" { 1 } else { MOST_THREADS };
    report(threads, job.requests, |requests| {
        let left = AtomicIsize::new(requests);
        let caller = || {
            while left.fetch_sub(1, Ordering::Relaxed) > 0 {
                assert_eq!(call().id, 7);
            }
        };
        thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(caller))));
        Vec::new()
    });
}
