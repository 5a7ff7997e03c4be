use axios::{Body, CancelToken, Stage as Reached, json};
use futures::{StreamExt, stream};

use crate::rig::{HALF, Log, OK, Rig, assert_fails, drive_until, ms, until};

on_adapters!(all:
    a_cancelled_token_sends_nothing,
    cancelling_or_dropping_closes_the_exchange_in_each_phase,
    cancelling_an_upload_closes_it,
    cancelling_closes_a_stream_that_nobody_is_reading,
    a_timeout_closes_the_exchange,
);

async fn a_cancelled_token_sends_nothing(rig: Rig) {
    let ((api, stage), source) = (rig.scripted(json!([[OK]])), CancelToken::source());
    source.cancel("early");
    let error =
        assert_fails(api.get("/").cancel_token(&source.token()).await, "ERR_CANCELED", "early");
    assert_eq!((error.stage(), stage.opened(), stage.seen().len()), (Reached::NotSent, 0, 0));
}

async fn cancelling_or_dropping_closes_the_exchange_in_each_phase(rig: Rig) {
    for (reply, events) in [(json!([]), 0), (json!([HALF]), 1)] {
        for by_dropping in [false, true] {
            let ((api, stage), source, log) =
                (rig.scripted(json!([reply, [OK]])), CancelToken::source(), Log::new());
            let mut call = api
                .get("/")
                .cancel_token(&source.token())
                .on_download_progress(log.writer())
                .into_future();
            drive_until(&mut call, || stage.seen().len() == 1 && log.read().len() == events).await;
            if by_dropping {
                drop(call);
            } else {
                source.cancel("stop");
                assert_eq!(assert_fails(call.await, "ERR_CANCELED", "stop").stage(), Reached::Sent);
            }
            until(|| stage.still_open() == 0).await;
            assert_eq!(api.in_flight(), 0);
            assert_eq!(api.get("/").await.unwrap().text(), "ok");
        }
    }
}

async fn cancelling_an_upload_closes_it(rig: Rig) {
    let ((api, stage), source, log) =
        (rig.scripted(json!([[OK]])), CancelToken::source(), Log::new());
    let body =
        Body::stream(stream::iter([Ok::<_, std::io::Error>("start")]).chain(stream::pending()));
    let mut call = api
        .post("/")
        .body(body)
        .cancel_token(&source.token())
        .on_upload_progress(log.writer())
        .into_future();
    drive_until(&mut call, || !log.read().is_empty() && (rig == Rig::Mock || stage.opened() == 1))
        .await;
    source.cancel("");
    assert_fails(call.await, "ERR_CANCELED", "canceled");
    until(|| stage.still_open() == 0).await;
    assert!(stage.seen().is_empty(), "a cut upload must not look whole");
}

async fn cancelling_closes_a_stream_that_nobody_is_reading(rig: Rig) {
    let ((api, stage), source) = (rig.scripted(json!([[HALF]])), CancelToken::source());
    let mut response = api.get("/").cancel_token(&source.token()).stream().await.unwrap();
    assert_eq!(api.in_flight(), 1);
    source.cancel("enough");
    assert_eq!(api.in_flight(), 0);
    until(|| stage.still_open() == 0).await;
    assert_fails(response.chunk().await, "ERR_CANCELED", "enough");
}

async fn a_timeout_closes_the_exchange(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[HALF]]));
    assert_fails(api.get("/").timeout(ms(100)).await, "ECONNABORTED", "timeout of 100ms exceeded");
    until(|| stage.still_open() == 0).await;
}
