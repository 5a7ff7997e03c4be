//! An error never reports `Stage::NotSent` once any request of its call has been sent.

use axios::adapter::Reply;
use axios::layer::{HopLayer, Layer, Next, NextHop, Retry};
use axios::mock::MockReply;
use axios::{BoxFuture, CancelToken, Error, ErrorKind, Request, Response, Result, Stage};

use crate::rig::*;

fn own<T>() -> Result<T> {
    Err(Error::new(ErrorKind::Network, "made up"))
}

#[tokio::test]
async fn a_response_interceptors_own_error_says_how_far_the_call_got() {
    for (reply, stage, status) in [
        (MockReply::new(201), Stage::Responded, Some(201)),
        (MockReply::new(409), Stage::Responded, Some(409)),
        (MockReply::network_error(), Stage::Sent, None),
        (MockReply::refused(), Stage::NotSent, None),
    ] {
        let (api, mock) = mocked();
        mock.on_post("/orders").reply(reply);
        let seen = Log::new();
        let note = seen.writer();
        api.interceptors().response().add(|_| own());
        api.interceptors().response().catch(|_| own());
        api.interceptors().response().catch(move |error| {
            note(error.stage());
            Err(error)
        });
        let error = assert_fails(api.post("/orders").await, "ERR_NETWORK", "made up");
        assert_eq!((error.stage(), error.status().map(|it| it.as_u16())), (stage, status));
        assert_eq!(seen.read(), [stage]);
    }
}

#[tokio::test]
async fn a_call_that_is_cancelled_in_a_response_interceptor_keeps_its_response() {
    let (api, mock) = mocked();
    mock.on_post("/orders").reply(MockReply::new(201).chunks(["a"], ms(10)));
    api.interceptors().response().add_async(|_| std::future::pending());
    let call = || api.post("/orders").signal(mock.clock().sleep(ms(100)));
    for error in [call().await.unwrap_err(), call().stream().await.unwrap_err()] {
        assert!(error.is_cancel() && error.stage() == Stage::Responded);
        assert!(!error.response().unwrap().is_stream());
    }
}

#[tokio::test]
async fn an_interceptors_unsent_request_does_not_mark_the_call_as_not_sent() {
    let (api, mock) = mocked();
    mock.on_post("/orders").reply(201);
    mock.on_get("/receipt").reply(MockReply::refused());
    let plain = api.create().build().unwrap();
    api.interceptors().response().add_async(move |_| plain.get("/receipt").send());
    let error = assert_fails(api.post("/orders").await, "ECONNREFUSED", "");
    assert_eq!((error.stage(), error.url().unwrap().path()), (Stage::Sent, "/receipt"));
}

#[tokio::test]
async fn a_resend_counts_as_sent_although_the_handler_returns_the_first_error() {
    let (api, mock) = mocked();
    mock.on_post("/orders").reply_sequence([MockReply::refused(), MockReply::network_error()]);
    api.interceptors().response().catch_async(|error| async move {
        if error.stage() == Stage::NotSent {
            let _ = error.resend()?.await;
        }
        Err(error)
    });
    assert_eq!(assert_fails(api.post("/orders").await, "ECONNREFUSED", "").stage(), Stage::Sent);
}

#[tokio::test]
async fn an_error_says_whether_it_is_transient() {
    let transient = [408, 429, 500, 502, 503, 504].map(MockReply::new);
    let broken = [MockReply::refused(), MockReply::hang(), MockReply::new(200).body("a").cut()];
    let lasting = [400, 401, 404, 501].map(MockReply::new);
    let certificate = MockReply::error(Error::new(ErrorKind::Tls, "expired"));
    let replies = transient.into_iter().chain(broken).chain(lasting).chain([certificate]);
    for (index, reply) in replies.enumerate() {
        let (api, mock) = mocked();
        mock.on_get("/").reply(reply);
        let error = api.get("/").timeout(ms(100)).await.unwrap_err();
        assert_eq!(error.is_transient(), index < 9, "{error}");
    }
}

struct FailsAfter;

impl Layer for FailsAfter {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(async move { next.run(request).await.and(own()) })
    }
}

impl HopLayer for FailsAfter {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move { next.run(request).await.and(own()) })
    }
}

struct AgainIfUnsent;

impl HopLayer for AgainIfUnsent {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            match next.run(request).await {
                Err(error) if error.stage() == Stage::NotSent => next.run(request).await,
                outcome => outcome,
            }
        })
    }
}

#[tokio::test]
async fn a_layers_own_error_does_not_let_the_layers_outside_repeat_a_post() {
    let (api, mock) = mocked();
    mock.on_post("/orders").reply(201);
    for call in [
        api.post("/orders").layer(Retry::new(1)).layer(FailsAfter),
        api.post("/orders").hop_layer(AgainIfUnsent).hop_layer(FailsAfter),
    ] {
        mock.reset_history();
        assert_eq!(call.await.unwrap_err().stage(), Stage::Sent);
        assert_eq!(mock.history().len(), 1);
    }
}

#[tokio::test]
async fn an_error_in_reading_a_response_holds_the_response() {
    let (api, mock) = mocked();
    mock.on_post("/").reply((200, "not json"));
    let folder = tempfile::tempdir().unwrap();
    let nowhere = folder.path().join("missing/file");
    let call = || api.post("/");
    let transformed = || call().transform_response(|_, _| own());
    let errors = [
        transformed().await.unwrap_err(),
        transformed().stream().await.unwrap().buffer().await.unwrap_err(),
        call().await.unwrap().json::<u8>().unwrap_err(),
        call().ndjson::<u8>().next().await.unwrap_err(),
        call().events().next().await.unwrap_err(),
        call().pages().items::<u8>().next().await.unwrap_err(),
        call().pages().items_by::<u8>(|_| own()).next().await.unwrap_err(),
        call().stream().await.unwrap().save(&nowhere).await.unwrap_err(),
        call().download(&nowhere).await.unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.stage()), [Stage::Responded; 9]);

    let mut pages = call().pages_by(|_| own());
    pages.next().await.unwrap();
    assert_eq!(pages.next().await.unwrap_err().stage(), Stage::Responded);
}

#[tokio::test]
async fn a_download_that_fails_between_its_requests_was_sent() {
    let folder = tempfile::tempdir().unwrap();
    for code in ["ERR_CANCELED", "ECONNREFUSED"] {
        let (api, mock) = mocked();
        let cut = MockReply::new(200).header("etag", "\"1\"").chunks(["a"], ms(0)).cut();
        let source = CancelToken::source();
        let call = api.get("/").cancel_token(&source.token());
        mock.on_get("/").reply_with(move |_| {
            if code == "ERR_CANCELED" {
                source.cancel("");
            }
            MockReply::refused()
        });
        mock.on_get("/").once().reply(cut);
        let error = assert_fails(call.download(folder.path().join(code)).await, code, "");
        assert_eq!(error.stage(), Stage::Sent);
    }
}

#[tokio::test]
async fn an_event_stream_that_fails_after_its_first_connection_was_sent() {
    for (signal_at, code) in [(100, "ERR_CANCELED"), (100_000, "ECONNREFUSED")] {
        let (api, mock) = mocked();
        let first = MockReply::new(200).header("content-type", "text/event-stream");
        mock.on_post("/").reply_sequence([first.body("data: a\n\n"), MockReply::refused()]);
        let mut events =
            api.post("/").signal(mock.clock().sleep(ms(signal_at))).events().reconnect(1);
        let event = events.next().await.unwrap().unwrap();
        assert_eq!(event.json::<u8>().unwrap_err().stage(), Stage::Sent);
        assert_eq!(assert_fails(events.next().await, code, "").stage(), Stage::Sent);
    }
}
