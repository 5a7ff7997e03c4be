//! `Client::shutdown`, on the mock.

use axios::layer::{Layer, Next, OAuth2, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::{BoxFuture, CancelToken, Client, Request, Response, Result, Stage, json};
use futures::{StreamExt, join};

use crate::rig::*;

fn serving() -> (Client, MockAdapter) {
    let (api, mock) = mocked();
    mock.on_get("/quick").reply(MockReply::new(200).delay(ms(2000)));
    mock.on_get("/hang").reply(MockReply::hang());
    (api, mock)
}

#[tokio::test]
async fn it_returns_when_the_last_call_has_finished() {
    let (api, mock) = serving();
    let (quick, ()) = join!(api.get("/quick").send(), api.shutdown(ms(10_000)));
    assert_eq!((quick.is_ok(), mock.clock().elapsed()), (true, ms(2000)));
}

#[tokio::test]
async fn it_cancels_a_grandchilds_call_that_has_a_token_of_its_own() {
    let (api, mock) = serving();
    let grandchild = api.create().build().unwrap().create().build().unwrap();
    grandchild.cancel_all("an earlier batch");
    let own = CancelToken::source();
    let call = grandchild.get("/hang").cancel_token(&own.token()).send();
    let (outcome, ()) = join!(call, api.shutdown(ms(10_000)));
    assert_eq!(assert_fails(outcome, "ERR_CANCELED", "shut down").stage(), Stage::Sent);
    assert_eq!((own.token().reason(), mock.clock().elapsed()), (None, ms(10_000)));
}

#[tokio::test]
async fn new_calls_are_rejected_before_their_interceptors_even_on_later_children() {
    let (api, mock) = serving();
    api.interceptors().request().add(|_| panic!("an interceptor ran"));
    let builder = api.create();
    api.shutdown(ms(0)).await;
    api.cancel_all("");
    let folder = tempfile::tempdir().unwrap();
    for client in [api.create().build().unwrap(), api, builder.build().unwrap()] {
        let error = assert_fails(client.get("/quick").await, "ERR_CANCELED", "shut down");
        assert_eq!(error.stage(), Stage::NotSent);
        assert_fails(
            client.get("/quick").download(folder.path().join("a")).await,
            "ERR_CANCELED",
            "shut down",
        );
        assert_fails(
            client.get("/quick").events().reconnect(3).next().await,
            "ERR_CANCELED",
            "shut down",
        );
    }
    assert!(mock.history().is_empty() && names_in(folder.path()).is_empty());
}

#[tokio::test]
async fn a_parent_and_a_sibling_keep_working() {
    let (api, mock) = serving();
    let child = api.create().build().unwrap();
    let sibling = api.create().build().unwrap();
    let (running, ()) = join!(api.get("/quick").send(), child.shutdown(ms(0)));
    assert!(running.is_ok() && sibling.get("/quick").await.is_ok());
    assert!(api.create().build().unwrap().get("/quick").await.is_ok());
    assert_eq!(mock.history().len(), 3);
}

#[tokio::test]
async fn a_running_call_may_retry_resend_and_resume() {
    let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
    let slow = |status| MockReply::new(status).delay(ms(100));
    let events = |body| slow(200).header("content-type", "text/event-stream").body(body);
    mock.on_get("/call").reply_sequence([slow(503), slow(409), slow(200)]);
    mock.on_get("/events")
        .reply_sequence([events("id: 1\ndata: a\n\n").cut(), events("data: b\n\n")]);
    api.interceptors().response().catch_async(async |error| error.resend()?.await);

    let events =
        api.get("/events").events().resume(1).map(|event| event.unwrap().data().to_owned());
    let (call, events, ()) =
        join!(api.get("/call").send(), events.collect::<Vec<_>>(), api.shutdown(ms(60_000)));
    assert_eq!((call.unwrap().status().as_u16(), events), (200, vec!["a".into(), "b".into()]));
    assert!(mock.clock().elapsed() < ms(60_000));
}

#[tokio::test]
async fn a_running_calls_layer_may_make_a_call() {
    struct Audit;
    impl Layer for Audit {
        fn call<'a>(
            &'a self,
            request: &'a Request,
            next: Next<'a>,
        ) -> BoxFuture<'a, Result<Response>> {
            Box::pin(async move {
                next.run(request).await?;
                next.call().client().get("/quick").await
            })
        }
    }
    let (api, mock) = serving();
    let (outcome, ()) = join!(api.get("/quick").layer(Audit).send(), api.shutdown(ms(60_000)));
    assert_eq!((outcome.is_ok(), mock.clock().elapsed()), (true, ms(4000)));
}

#[tokio::test]
async fn an_interceptor_that_always_resends_is_stopped() {
    let (api, mock) = serving();
    api.interceptors().response().catch_async(async |error| error.resend()?.await);
    let (outcome, ()) = join!(api.get("/hang").send(), api.shutdown(ms(1000)));
    assert_fails(outcome, "ERR_CANCELED", "shut down");
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_parents_refresh_that_a_childs_call_began_is_finished() {
    let saved = Log::new();
    let save = saved.writer();
    let auth = OAuth2::refresh_token("/token", "app", "first");
    let auth = auth.on_token(move |token| save(token.refresh_token().unwrap().to_owned()));
    let (api, mock) = mocked_with(|api| api.token_refresh(auth.build()));
    let grant = json!({"access_token": "a", "refresh_token": "second"});
    mock.on_post("/token").reply(MockReply::new(200).json(&grant).delay(ms(5000)));
    let child = api.create().build().unwrap();

    let (outcome, ()) = join!(child.get("/").send(), child.shutdown(ms(1000)));
    assert_fails(outcome, "ERR_CANCELED", "shut down");
    assert_eq!(saved.read(), ["second"]);
}

#[cfg(feature = "blocking")]
#[test]
fn a_blocking_program_can_shut_down() {
    let (api, _mock) = serving();
    api.get("/quick").blocking().unwrap();
    api.shutdown_blocking(ms(1000)).unwrap();
    assert_fails(api.get("/quick").blocking(), "ERR_CANCELED", "shut down");
}
