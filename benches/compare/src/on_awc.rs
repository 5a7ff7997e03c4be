//! The same work on awc, whose futures stay on their thread.

use std::cell::Cell;
use std::rc::Rc;

use futures_util::future::join_all;

use crate::work::{Job, User, leak, report, user};

pub fn run(job: &Job) {
    let url: &awc::http::Uri = leak(format!("{}{}", job.base, job.path()).parse().unwrap());
    let body = (job.work == "post").then(|| leak(user()));
    let system = actix_rt::System::new();
    let api = leak(system.block_on(async { awc::Client::builder().disable_timeout().finish() }));
    report(job.callers(), job.requests, |requests| {
        let left = Rc::new(Cell::new(requests));
        let caller = || {
            let left = left.clone();
            async move {
                while left.replace(left.get() - 1) > 0 {
                    let response = match body {
                        Some(body) => api.post(url).send_json(body).await,
                        None => api.get(url).send().await,
                    };
                    let mut response = response.unwrap();
                    assert!(response.status().is_success());
                    assert_eq!(response.json::<User>().await.unwrap().id, 7);
                }
            }
        };
        let all = async { join_all((0..job.callers()).map(|_| actix_rt::spawn(caller()))).await };
        system.block_on(all).into_iter().for_each(|outcome| outcome.expect("no failure"));
        Vec::new()
    });
}
