//! Callers that stop polling, as `buffer_unordered` does while the body of its loop runs.

use axios::Body;
use futures::{FutureExt, StreamExt, stream};

use crate::rig::{Rig, assert_fails};
use crate::servers::api::Api;

on_adapters!(
    calls_that_nobody_polls_do_not_keep_every_permit,
    a_queued_calls_panic_and_errors_reach_its_caller,
);

async fn calls_that_nobody_polls_do_not_keep_every_permit(rig: Rig) {
    for (limit, size) in [(1, 10), (2, 3 << 20), (16, 10)] {
        for_each_version!(rig, .max_connections_per_host(limit) => |builder, _| {
            let server = Api::plain();
            let api = builder.base_url(server.url()).build().unwrap();
            let echo = || api.post("/echo").body(vec![7; size]).into_future();
            let mut calls = stream::iter(0..limit * 2 + 2).map(|_| echo()).buffer_unordered(limit + 2);
            while let Some(response) = calls.next().await {
                assert_eq!(response.unwrap().bytes().len(), size);
                api.get("/about").await.unwrap();
            }
            assert!(server.used_connections() <= limit);
        });
    }
}

async fn a_queued_calls_panic_and_errors_reach_its_caller(rig: Rig) {
    let mut stage = crate::servers::stage::Stage::new();
    stage.play(vec![vec![
        crate::rig::HALF.into(),
        axios::json!({"sleepMs": 20}),
        axios::json!({"close": true}),
    ]]);
    let api = transport!(rig, .max_connections_per_host(1)).base_url(stage.url()).build().unwrap();
    assert_fails(api.get("/").await, "ERR_NETWORK", "");
    if !matches!(format!("{rig:?}").as_str(), "Surf") {
        let source = stream::poll_fn(|_| -> std::task::Poll<Option<std::io::Result<Vec<u8>>>> {
            panic!("meant to")
        });
        let call = api.post("/").body(Body::stream(source)).into_future();
        let panic = std::panic::AssertUnwindSafe(call).catch_unwind().await.unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"meant to"));
    }
}
