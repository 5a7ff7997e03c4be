//! The default client on each kind of executor, blocking calls, and surf.

#[cfg(feature = "blocking")]
mod blocking;
#[cfg(all(feature = "blocking", feature = "hyper"))]
mod shared_threads;
#[cfg(feature = "surf")]
mod surf;

use crate::rig::{assert_fails, ms};
use crate::servers::api::Api;

fn tokio_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

#[test]
fn one_client_serves_every_executor_and_outlives_them() {
    let server = Api::plain();
    let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
    let work = || async {
        assert_eq!(api.post("/echo").body("hi").await.unwrap().text(), "hi");
        assert_fails(api.get("/hang").timeout(ms(20)).await, "ECONNABORTED", "20ms");
        api.get("/about").await.unwrap();
    };
    // This runtime stays alive with a pooled connection, but nobody drives it.
    let parked = tokio_runtime();
    parked.block_on(work());
    tokio_runtime().block_on(work());
    tokio_runtime().block_on(work());
    futures::executor::block_on(work());
    smol::block_on(work());
    async_std::task::block_on(work());
    parked.block_on(work());
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_can_be_spawned_and_the_shortcuts_use_the_global_client() {
    let server = Api::plain();
    axios::global()
        .update_defaults(axios::Config::new().header("x-global", "yes").no_proxy())
        .unwrap();
    let response = tokio::spawn(axios::get(server.url()).into_future()).await.unwrap().unwrap();
    assert_eq!(response.data()["headers"]["x-global"], "yes");
}

#[cfg(all(feature = "hyper", feature = "async-std"))]
#[test]
fn with_both_adapters_each_request_takes_the_one_whose_runtime_it_finds() {
    let api = axios::builder().response_type(axios::ResponseType::Blob).build().unwrap();
    assert_fails(
        async_std::task::block_on(api.get("/").into_future()),
        "ERR_NOT_SUPPORT",
        "the async-std adapter",
    );
    assert_fails(
        tokio_runtime().block_on(api.get("/").into_future()),
        "ERR_NOT_SUPPORT",
        "the hyper adapter",
    );
}
