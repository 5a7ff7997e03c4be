//! The cache, `share()` and downloads treat all replicas as one server.

use axios::cache::Cache;
use axios::layer::{Duplicates, Replicas, Retry};
use axios::mock::MockReply;

use super::{A, B, hosts, on, redirect};
use crate::rig::{ms, sent_header};

fn fresh(body: &'static str) -> MockReply {
    MockReply::new(200).header("cache-control", "max-age=600").body(body)
}

#[tokio::test]
async fn a_response_serves_every_replica_until_a_write_to_any() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::balanced([A, B]), |it| it.hop_layer(cache));
    mock.on_get("/x").reply(fresh(""));
    for url in ["/x", "/x", "https://a.test/v1/x", "https://b.test/api/x"] {
        api.put(url).await.unwrap();
        let before = mock.history().len();
        for _ in 0..4 {
            api.get("/x").await.unwrap();
        }
        assert_eq!(mock.history().len(), before + 1, "{url}");
    }
}

#[tokio::test]
async fn an_explicitly_named_replica_is_not_served_another_replicas_cached_response() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.hop_layer(cache));
    let to_leader = redirect(308, "https://b.test/api/y").header("cache-control", "max-age=600");
    mock.on_get("https://a.test/v1/x").reply(fresh("a"));
    mock.on_get("https://a.test/v1/y").reply(to_leader);
    mock.on_get("https://b.test/api/{any}").reply(fresh("b"));
    for (url, body) in [("/x", "a"), ("https://b.test/api/x", "b"), ("/y", "b"), ("/y", "b")] {
        assert_eq!(api.get(url).await.unwrap().text(), body);
    }
}

#[tokio::test]
async fn cache_hits_do_not_make_a_failing_replica_look_healthy() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.hop_layer(cache));
    mock.on_get("/x").reply(fresh(""));
    mock.on_get("https://a.test/v1/y").reply(503);
    for _ in 0..6 {
        api.get("/x").await.unwrap();
        let _ = api.get("/y").await;
    }
    assert_eq!(hosts(&mock), "aaaaaab");
}

#[tokio::test]
async fn a_hedge_does_not_wait_in_the_cache_for_its_own_call() {
    let retry = Retry::new(1).hedge_after(ms(100));
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.hop_layer(cache).retry(retry));
    mock.on_get("/x").reply_sequence([MockReply::hang(), fresh("b")]);
    for _ in 0..2 {
        assert_eq!(api.get("/x").await.unwrap().text(), "b");
    }
    assert_eq!((mock.clock().elapsed(), &*hosts(&mock)), (ms(100), "ab"));
}

#[tokio::test]
async fn equal_calls_share_one_request() {
    let (api, mock) = on(&Replicas::balanced([A, B]), |it| it.duplicates(Duplicates::share()));
    mock.on_get("/x").reply(MockReply::new(200).delay(ms(10)));
    axios::all(vec![api.get("/x"); 10]).await.unwrap();
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_download_resumes_on_another_replica() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.bearer_auth("t"));
    let start = MockReply::new(200).header("etag", "\"1\"").header("content-length", 4).body("ab");
    let rest = MockReply::new(206).header("etag", "\"1\"").header("content-range", "bytes 2-3/4");
    mock.on_get("https://a.test/v1/x").reply_sequence([start.cut(), MockReply::refused()]);
    mock.on_get("https://b.test/api/x").reply(rest.body("cd"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x");
    api.get("/x").download(&path).await.unwrap();
    assert_eq!(std::fs::read(path).unwrap(), b"abcd");
    assert_eq!(sent_header(&mock, "range"), ["-", "bytes=2-", "bytes=2-"]);
}

#[tokio::test]
async fn the_first_replica_does_not_get_anothers_response_when_it_is_named() {
    let cache = Cache::in_memory(1 << 20);
    let sharing = |it: axios::ClientBuilder| it.hop_layer(cache).duplicates(Duplicates::share());
    let (api, mock) = on(&Replicas::in_order([A, B]), sharing);
    mock.on_get("https://a.test/v1/x").reply(MockReply::refused().delay(ms(10)));
    mock.on_get("https://b.test/api/x").reply(fresh("b").delay(ms(10)));
    for _ in 0..2 {
        let (any, named) =
            tokio::join!(biased; api.get("/x").send(), api.get("https://a.test/v1/x").send());
        assert!(any.is_ok() && named.is_err());
    }
}

#[tokio::test]
async fn a_redirect_is_not_shared_between_replicas_and_its_target_is() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::balanced([A, B]), |it| it.hop_layer(cache));
    for base in [A, B.trim_end_matches('/')] {
        let moved = redirect(301, &format!("{base}/doc")).header("cache-control", "max-age=600");
        mock.on_get(format!("{base}/latest")).reply(moved);
    }
    mock.on_get("/doc").reply_sequence([fresh("old"), fresh("new")]);
    for version in ["old", "new"] {
        for _ in 0..4 {
            assert_eq!(api.get("/latest").await.unwrap().text(), version);
        }
        api.put("/doc").await.unwrap();
    }
}

#[tokio::test]
async fn a_stale_response_stands_in_only_when_no_replica_can_be_reached() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.hop_layer(cache));
    let brief = |body| {
        MockReply::new(200).header("cache-control", "max-age=1, stale-if-error=600").body(body)
    };
    mock.on_get("https://a.test/v1/x").reply_sequence([brief("a"), MockReply::refused()]);
    mock.on_get("https://b.test/api/x").reply_sequence([brief("b"), MockReply::refused()]);
    for body in ["a", "b", "b"] {
        assert_eq!(api.get("/x").await.unwrap().text(), body);
        mock.clock().advance(ms(2000));
    }
}

#[tokio::test]
async fn a_cache_hit_takes_no_replicas_turn() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = on(&Replicas::balanced([A, B]), |it| it.hop_layer(cache));
    mock.on_get("/x").reply(fresh(""));
    for _ in 0..9 {
        api.get("/x").await.unwrap();
        api.post("/y").await.unwrap();
    }
    assert_eq!(hosts(&mock).matches('a').count(), 5);
}
