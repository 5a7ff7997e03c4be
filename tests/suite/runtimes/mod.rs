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
    // This runtime stays alive and owns a pooled connection, but is never run again.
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

/// The first call begins the token request, and its runtime ends while the second call waits for it.
#[cfg(feature = "hyper")]
#[test]
fn a_token_request_outlives_the_runtime_that_began_it() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use crate::rig::{Log, drive_until};

    let background = crate::servers::api::Background::new();
    let may_respond = axios::CancelToken::source();
    let token_requests = Log::new();
    let note_request = token_requests.writer();
    let gate = may_respond.token();
    let issuer = background.listen("127.0.0.1:0", move |mut peer| {
        let note_request = note_request.clone();
        let gate = gate.cancelled();
        async move {
            let _ = peer.read(&mut [0; 4096]).await?;
            note_request(());
            gate.await;
            let body = r#"{"access_token": "abc", "token_type": "bearer"}"#;
            let response =
                format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            peer.write_all(response.as_bytes()).await?;
            peer.read_to_end(&mut Vec::new()).await
        }
    });
    let server = Api::plain();
    let auth =
        axios::layer::OAuth2::refresh_token(format!("http://127.0.0.1:{issuer}"), "id", "once");
    let api = axios::builder().base_url(server.url()).no_proxy().token_refresh(auth.build());
    let api = api.build().unwrap();

    let first_runtime = tokio_runtime();
    let mut first = api.get("/").send();
    first_runtime.block_on(drive_until(&mut first, || token_requests.read().len() == 1));
    let second_runtime = tokio_runtime();
    let mut second = api.get("/").send();
    assert!(second_runtime.block_on(async { futures::poll!(&mut second).is_pending() }));
    drop(first);
    drop(first_runtime);
    may_respond.cancel("");

    let response = second_runtime.block_on(second).unwrap();
    assert_eq!(response.data()["headers"]["authorization"], "Bearer abc");
    assert_eq!(token_requests.read().len(), 1);
}
