use axios::layer::Retry;
use futures::FutureExt;
use futures::future::{join, join_all};

use super::*;
use crate::rig::*;

async fn at_once(api: &Client, count: usize) -> Vec<String> {
    join_all((0..count).map(|_| ask(api.get("/x")))).await
}

#[tokio::test]
async fn concurrent_misses_make_one_request() {
    let (api, mock) = serving([
        fresh("").header("etag", "\"1\"").chunks(["a", "b"], ms(400)).delay(ms(4900)),
        MockReply::new(304).delay(ms(300)),
    ]);
    assert_eq!(at_once(&api, 3).await, ["Miss ab", "Hit ab", "Hit ab"]);
    mock.clock().advance(ms(60_000));
    assert_eq!(at_once(&api, 3).await, ["Revalidated ab", "Hit ab", "Hit ab"]);
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
async fn other_users_do_not_wait_and_other_variants_share_among_themselves() {
    let (api, mock) = serving([fresh("a").header("vary", "x-kind").delay(ms(100))]);
    let calls = [("ada", 1), ("bob", 1), ("ada", 2), ("ada", 2), ("ada", 1)];
    join_all(calls.map(|(user, kind)| ask(api.get("/x").bearer_auth(user).header("x-kind", kind))))
        .await;
    assert_eq!(
        mock.history().iter().map(|sent| sent.at()).collect::<Vec<_>>(),
        [0, 0, 100].map(ms)
    );
}

#[tokio::test]
async fn a_response_that_cannot_be_shared_is_waited_for_only_once() {
    let (api, mock) = serving([reply("no-store", "a").delay(ms(100))]);
    at_once(&api, 3).await;
    at_once(&api, 2).await;
    assert_eq!(
        mock.history().iter().map(|sent| sent.at()).collect::<Vec<_>>(),
        [0, 100, 100, 200, 200].map(ms)
    );
}

#[tokio::test]
async fn a_leader_that_fails_or_times_out_fails_no_follower() {
    for first in [
        MockReply::hang(),
        MockReply::network_error().delay(ms(10)),
        fresh("").chunks(["x"], ms(10)).cut(),
    ] {
        let (api, _) = serving([first, fresh("a")]);
        let (leader, followers) =
            join(api.get("/x").timeout(ms(20)).send(), at_once(&api, 2)).await;
        assert!(leader.is_err());
        assert_eq!(followers, ["Miss a", "Hit a"]);
    }
}

#[tokio::test]
async fn a_leader_that_is_not_polled_stalls_nobody() {
    let (api, mock) = serving([fresh("a").delay(ms(10))]);
    let mut idle = api.get("/x").send();
    assert!((&mut idle).now_or_never().is_none());
    assert_eq!(at_once(&api, 2).await, ["Miss a", "Hit a"]);
    assert_eq!(idle.await.unwrap().text(), "a");
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
async fn a_leader_whose_body_is_not_read_stalls_nobody() {
    let (api, mock) = serving([fresh("a").delay(ms(10))]);
    let unread = api.get("/y").stream().await.unwrap();
    assert_eq!(ask(api.get("/y")).await, "Miss a");
    assert_eq!(unread.buffer().await.unwrap().text(), "a");
    assert_eq!(mock.history().len(), 2);
}

#[tokio::test]
async fn an_endless_body_is_not_waited_for() {
    let (api, mock) = serving([fresh("").chunks(["x"; 100], ms(1000)), fresh("a")]);
    assert_eq!(at_once(&api, 2).await[1], "Miss a");
    assert_eq!(mock.history()[1].at(), ms(5000));
}

#[tokio::test]
async fn a_retry_does_not_wait_for_the_same_silent_leader_again() {
    let (api, _) = serving([MockReply::hang(), fresh("a")]);
    let retrying = api.get("/x").retry(Retry::new(1).attempt_timeout(ms(200)));
    assert_eq!(join(api.get("/x").timeout(ms(9000)).send(), ask(retrying)).await.1, "Miss a");
}

#[tokio::test]
async fn a_hit_does_not_count_against_the_rate_limit_and_a_background_request_does() {
    let (api, mock) = serving([reply("max-age=1, stale-while-revalidate=60", "a")]);
    let api = api.create().rate_limit(1, ms(5000)).build().unwrap();
    assert_eq!(at_once(&api, 3).await, ["Miss a", "Hit a", "Hit a"]);
    mock.clock().advance(ms(2000));
    assert_eq!(ask(api.get("/x")).await, "Stale a");
    mock.clock().sleep(ms(4000)).await;
    assert_eq!(mock.history().iter().map(|sent| sent.at()).collect::<Vec<_>>(), [0, 5000].map(ms));
}

#[tokio::test]
async fn all_of_a_calls_waits_for_others_take_a_quarter_of_its_timeout() {
    let (api, mock) = serving([reply("no-store", "a").delay(ms(7400))]);
    let leaders = join_all([1000, 2000, 3000].map(async |time| {
        futures::future::select(api.get("/x").send(), Box::pin(mock.clock().sleep(ms(time)))).await;
    }));
    assert_eq!(join(leaders, ask(api.get("/x").timeout(ms(10_000)))).await.1, "Miss a");
}

#[tokio::test]
async fn a_redirect_whose_body_comes_late_wakes_its_call() {
    let (chunks, body) = futures::channel::mpsc::unbounded();
    struct Late(std::sync::Mutex<Option<axios::ByteStream>>);
    impl axios::adapter::Adapter for Late {
        fn send<'a>(
            &'a self,
            _: &'a axios::Request,
        ) -> axios::BoxFuture<'a, axios::Result<axios::adapter::Reply>> {
            let head =
                axios::http::Response::builder().status(300).header("cache-control", "max-age=60");
            Box::pin(async { Ok(head.body(self.0.lock().unwrap().take().unwrap()).unwrap()) })
        }
    }
    let adapter = Late(Some(axios::ByteStream::new(body)).into());
    let api =
        axios::builder().adapter(adapter).hop_layer(Cache::in_memory(1 << 20)).build().unwrap();
    let call = tokio::spawn(api.get("https://api.test/").validate_status(|_| true).send());
    tokio::task::yield_now().await;
    chunks.unbounded_send(Ok("late".into())).unwrap();
    drop(chunks);
    until(|| call.is_finished()).await;
    assert_eq!(call.await.unwrap().unwrap().text(), "late");
}

#[tokio::test]
async fn a_request_that_hangs_holds_later_ones_for_five_seconds() {
    for directives in ["no-store", "max-age=1"] {
        let hung = fresh("late").delay(ms(3_600_000));
        let (api, mock) = serving([hung, reply(directives, "ok")]);
        let later = async {
            assert_eq!(ask(api.get("/x")).await, "Miss ok");
            assert_eq!(mock.clock().elapsed(), ms(5000));
            mock.clock().sleep(ms(2000)).await;
            assert_eq!(ask(api.get("/x")).await, "Miss ok");
            assert_eq!(mock.clock().elapsed(), ms(7000));
        };
        join(ask(api.get("/x")), later).await;
    }
}

#[tokio::test]
async fn a_slow_older_response_does_not_replace_a_newer_one() {
    for size in [8, 100_000] {
        let body = |version: &str| format!("{version}{}", large(size));
        let slow_head = fresh(body("old")).delay(ms(1000));
        let slow_body = fresh("").chunks([body("old"), "!".into()], ms(1000));
        for older in [slow_head, slow_body] {
            let (api, _mock) = serving([older, fresh(body("new"))]);
            let reload = api.get("/x").extension(axios::cache::CacheMode::Reload);
            join(ask(api.get("/x")), ask(reload)).await;
            assert!(ask(api.get("/x")).await == format!("Hit {}", body("new")));
        }
    }
}
