//! When an older cached response may be served, and when it must never be served again.

use axios::cache::CacheMode;
use axios::layer::Retry;

use super::failing_store::{FailingStore, Failure};
use super::*;
use crate::rig::*;

fn on_failing_store(
    replies: impl IntoIterator<Item = MockReply>,
) -> (Client, MockAdapter, FailingStore) {
    let mock = MockAdapter::new();
    mock.on_any("*").reply_sequence(replies);
    let store = FailingStore::on(mock.clock().clone());
    let api = axios::builder().adapter(mock.clone()).base_url("https://api.test");
    (api.hop_layer(Cache::new(store.clone())).timeout(ms(1000)).build().unwrap(), mock, store)
}

#[tokio::test]
async fn a_response_that_the_store_could_not_replace_or_remove_is_not_served_again() {
    for failure in [Failure::Full, Failure::ReadOnly, Failure::Down, Failure::Hanging] {
        for method in ["get", "put"] {
            let (api, _, store) = on_failing_store([fresh("old"), fresh("new")]);
            api.get("/x").await.unwrap();
            store.set(failure);
            api.get("/x").method(method).extension(CacheMode::Reload).await.unwrap();
            assert_eq!(ask(api.get("/x")).await, "Miss new", "{failure:?} {method}");
            store.set(Failure::None);
            assert_eq!(
                [ask(api.get("/x")).await, ask(api.get("/x")).await],
                ["Miss new", "Hit new"]
            );
        }
    }
}

#[tokio::test]
async fn a_stored_body_that_breaks_off_is_a_miss() {
    let (api, _, store) = on_failing_store([fresh(large(40_000)), fresh("new")]);
    api.get("/x").await.unwrap();
    store.set(Failure::Cutting);
    assert_eq!(ask(api.get("/x")).await, "Miss new");
}

#[tokio::test]
async fn a_response_that_is_too_large_evicts_the_older_one() {
    let body = large(2 << 20);
    for new in [fresh(body.clone()), fresh("").chunks([body.clone()], ms(1))] {
        let (api, _) = serving([reply("max-age=0, stale-if-error=60", "old"), new]);
        for _ in 0..2 {
            api.get("/x").await.unwrap();
        }
        assert_fails(
            api.get("/x").extension(CacheMode::OnlyStored).await,
            "ERR_BAD_RESPONSE",
            "504",
        );
    }
}

#[tokio::test]
#[expect(deprecated)]
async fn stale_if_error_covers_a_body_that_is_cut_or_stalls_and_an_attempt_that_times_out() {
    let stalling = || fresh("").chunks(["n", "ew"], ms(60_000));
    let by_attempt: fn(RequestBuilder) -> _ =
        |call| call.retry(Retry::new(0).attempt_timeout(ms(2000)));
    for (failure, limited) in [
        (fresh("").chunks(["ne"], ms(10)).cut(), by_attempt),
        (MockReply::hang(), by_attempt),
        (stalling(), by_attempt),
        (stalling(), |call| call.read_timeout(ms(2000))),
        (stalling(), |call| call.stall_timeout(ms(2000))),
        (MockReply::hang(), |call| call.stall_timeout(ms(2000))),
    ] {
        let (api, mock) =
            serving([reply("max-age=0, stale-if-error=60", "old"), failure, fresh("new")]);
        api.get("/x").await.unwrap();
        assert_eq!(ask(limited(api.get("/x"))).await, "Stale old");
        assert!(mock.clock().elapsed() <= ms(2000));
        assert_eq!(
            [ask(limited(api.get("/x"))).await, ask(api.get("/x")).await],
            ["Miss new", "Hit new"]
        );
    }
}

#[tokio::test]
async fn a_revalidation_that_one_run_did_not_finish_is_made_by_the_next() {
    let store = FailingStore::default();
    let mut seen = Vec::new();
    for (run, is_down) in [false, false, true, false, false].into_iter().enumerate() {
        let answer = reply("max-age=60, stale-while-revalidate=86400", run.to_string());
        let is_in_background = [1, 4].contains(&run);
        let answer = if is_down {
            503.into()
        } else if is_in_background {
            MockReply::hang()
        } else {
            answer
        };
        let (api, mock) = serving_with(&Cache::new(store.clone()), [answer]);
        mock.clock().advance(ms(600_000 * run as u64));
        mock.clock().pause();
        seen.push(ask(api.get("/x")).await);
    }
    assert_eq!(seen, ["Miss 0", "Stale 0", "Stale 0", "Miss 3", "Stale 3"]);
    let values = store.values.lock().unwrap();
    let (_, note) = values.iter().find(|((_, name), _)| name.ends_with("-renewal")).unwrap();
    assert!(note.starts_with(b"1 renewal 1893457800000 "), "{note:?}");
}

#[tokio::test]
async fn a_range_of_a_compressed_response_is_fetched_from_the_server() {
    let part = MockReply::new(206).header("content-range", "bytes 0-1/9").body("ab");
    let (api, _) = serving([fresh("packed").header("content-encoding", "gzip"), part]);
    api.get("/x").decompress(false).await.unwrap();
    let range = api.get("/x").decompress(false).header("range", "bytes=0-1");
    assert_eq!(ask(range).await, "Miss ab");
    assert_eq!(ask(api.get("/x").decompress(false)).await, "Hit packed");
}

#[tokio::test]
async fn a_304_that_lacks_what_compression_added_renews_the_response() {
    let whole = reply("no-cache", "a")
        .header("etag", "W/\"1-br\"")
        .header("vary", "Accept, Accept-Encoding");
    for (vary, third) in [("accept", "Revalidated a"), ("accept, x-kind", "Miss a")] {
        let (api, mock) = serving([whole.clone()]);
        let unchanged = MockReply::new(304).header("etag", "\"1\"").header("vary", vary);
        mock.on_get("/x").header("if-none-match", "W/\"1-br\"").reply(unchanged);
        for wanted in ["Miss a", "Revalidated a", third] {
            assert_eq!(ask(api.get("/x")).await, wanted);
        }
    }
}
