use std::future::pending;

use axios::mock::MockReply;
use axios::{CancelToken, Error};
use futures::future::{join, join_all};

use crate::rig::{Log, assert_fails, mocked, ms};

#[test]
fn children_follow_their_parent_but_not_the_reverse() {
    let mut kept = None;
    let parent = CancelToken::new(|source| kept = Some(source));
    let (first, second) = (parent.child(), parent.child());
    let grandchild = second.token().child().token();
    first.cancel("own");
    assert!(parent.check().is_ok());
    kept.unwrap().cancel("all");
    assert_eq!((first.token().reason(), grandchild.reason()), (Some("own"), Some("all")));
    assert!(parent.child().token().check().unwrap_err().is_cancel());
}

#[test]
fn listeners_hear_the_first_reason_once_unless_they_unsubscribed() {
    let (source, log) = (CancelToken::source(), Log::new());
    let listen = |name: &'static str| {
        let write = log.writer();
        source.token().subscribe(move |reason| write(format!("{name} {reason}")))
    };
    listen("early");
    listen("gone").unsubscribe();
    source.cancel("one");
    source.cancel("two");
    listen("late");
    assert_eq!(log.read(), ["early one", "late one"]);
}

#[tokio::test]
async fn one_token_cancels_many_calls_and_rejected_handlers_hear_of_it() {
    let ((api, mock), source) = (mocked(), CancelToken::source());
    mock.on_get("/").reply(MockReply::hang());
    let token = source.token();
    api.interceptors().request().add(move |config| Ok(config.cancel_token(&token)));
    api.interceptors().response().catch_async(|error| async move {
        tokio::task::yield_now().await;
        Err(Error::custom(format!("heard {error}")))
    });
    let calls = join_all((0..5).map(|_| api.get("/").into_future()));
    for result in join(calls, async { source.cancel("bye") }).await.0 {
        assert_fails(result, "ERR_CUSTOM", "heard bye");
    }
    assert_eq!(mock.history().len(), 5);
}

#[tokio::test]
async fn any_future_is_a_signal_in_any_phase() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(200);
    assert_fails(api.get("/").signal(async {}).await, "ERR_CANCELED", "canceled");
    assert!(mock.history().is_empty());
    api.interceptors().response().add_async(|_| pending());
    assert_fails(api.get("/").signal(mock.clock().sleep(ms(5))).await, "ERR_CANCELED", "canceled");
    api.interceptors().request().add_async(|_| pending());
    assert_fails(api.get("/").signal(mock.clock().sleep(ms(5))).await, "ERR_CANCELED", "canceled");
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_tag_cancels_its_own_calls_and_cancel_all_the_rest_but_neither_later_ones() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).delay(ms(100)));
    let calls = join_all(
        [api.get("/").tag("a").tag("b"), api.get("/").tag("c"), api.get("/")]
            .map(IntoFuture::into_future),
    );
    let (results, ()) = join(calls, async {
        api.cancel_tag("b", "tag");
        mock.clock().sleep(ms(10)).await;
        api.cancel_all("all");
    })
    .await;
    assert_eq!(
        results.into_iter().map(|it| it.unwrap_err().to_string()).collect::<Vec<_>>(),
        ["tag", "all", "all"]
    );
    api.get("/").tag("b").await.unwrap();
}

#[tokio::test]
async fn activity_returns_to_zero_after_errors_cancels_and_drops() {
    let ((api, mock), log) = (mocked(), Log::new());
    mock.on_get("/hang").reply(MockReply::hang());
    mock.on_get("/bad").reply(500);
    let subscription = api.on_activity(log.writer());
    let (mut dropped, mut cancelled) =
        (api.get("/hang").into_future(), api.get("/hang").tag("t").into_future());
    assert!(
        futures::poll!(&mut dropped).is_pending() && futures::poll!(&mut cancelled).is_pending()
    );
    api.get("/bad").await.unwrap_err();
    api.cancel_tag("t", "");
    cancelled.await.unwrap_err();
    drop(dropped);
    subscription.unsubscribe();
    api.get("/bad").await.unwrap_err();
    assert_eq!(log.read(), [1, 2, 3, 2, 1, 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn activity_is_heard_in_order_across_threads() {
    let ((api, mock), log) = (mocked(), Log::new());
    mock.on_get("/").reply(200);
    api.on_activity(log.writer());
    join_all((0..500).map(|_| tokio::spawn(api.get("/").into_future()))).await;
    let counts = log.read();
    assert!(
        counts.len() == 1000
            && counts[999] == 0
            && counts.windows(2).all(|two| two[0].abs_diff(two[1]) == 1)
    );
}
