//! The cache combined with other layers.

use axios::cache::CacheMode;
use axios::layer::{Duplicates, Retry, TokenRefresh};
use futures::future::join;

use super::*;
use crate::rig::*;

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_background_reply_sets_cookies_only_for_the_user_who_is_still_there() {
    for (meanwhile, wanted) in [("s=ada", "renewed"), ("s=bob", "bob")] {
        let feed = reply("max-age=0, stale-while-revalidate=60", "a");
        let (api, mock) =
            serving([feed.clone(), feed.header("set-cookie", "s=renewed").delay(ms(50))]);
        api.cookie_jar().set("https://api.test", "s=ada").unwrap();
        for wanted in ["Miss a", "Stale a"] {
            assert_eq!(ask(api.get("/x").cookies(true)).await, wanted);
        }
        api.cookie_jar().set("https://api.test", meanwhile).unwrap();
        mock.clock().sleep(ms(100)).await;
        assert_eq!(api.cookie_jar().get("https://api.test", "s").unwrap(), wanted);
    }
}

#[tokio::test]
async fn a_compressed_body_that_ends_at_close_is_not_stored() {
    let unframed = MockReply::new(200)
        .header("cache-control", "max-age=60")
        .header("content-encoding", "gzip");
    let (api, _) = serving([unframed.chunks(["cut"], ms(0)), fresh("b")]);
    api.get("/x").decompress(false).await.unwrap();
    assert_eq!(ask(api.get("/x")).await, "Miss b");
}

#[tokio::test]
async fn a_newer_response_that_is_not_stored_still_invalidates_the_older() {
    let (api, _) = serving([fresh("a"), fresh(large(2 << 20)), fresh("c")]);
    api.get("/x").await.unwrap();
    api.get("/x").extension(CacheMode::Reload).await.unwrap();
    assert_eq!(ask(api.get("/x")).await, "Miss c");
}

#[tokio::test]
async fn calls_of_different_modes_are_not_duplicates() {
    let (api, _) = serving([fresh("a").delay(ms(10))]);
    let call = || api.get("/x").duplicates(Duplicates::share());
    let (asked, offline) =
        join(call().send(), call().extension(CacheMode::OnlyStored).send()).await;
    assert!(asked.is_ok());
    assert_fails(offline, "ERR_BAD_RESPONSE", "504");
}

#[tokio::test]
async fn a_retry_is_not_served_a_cached_error() {
    let (api, _) =
        serving([MockReply::new(503).header("cache-control", "max-age=300"), fresh("a")]);
    assert_eq!(ask(api.get("/x").retry(Retry::new(1))).await, "Miss a");
}

#[tokio::test]
async fn a_refresh_never_gets_its_token_from_the_cache() {
    let (api, mock) =
        serving([401.into(), fresh("first"), 204.into(), 401.into(), fresh("second"), 204.into()]);
    let refresh =
        TokenRefresh::new(|api| async move { Ok(api.get("/token").await?.text().to_owned()) });
    let api = api.create().token_refresh(refresh).extension(CacheMode::PreferStored);
    let api = api.build().unwrap();
    for _ in 0..2 {
        api.post("/x").await.unwrap();
    }
    assert_eq!(sent_header(&mock, "authorization")[5], "Bearer second");
}

#[tokio::test]
async fn a_wait_for_the_rate_limit_neither_ages_a_response_nor_times_out_its_followers() {
    let (api, mock) = serving([reply("max-age=5", "a")]);
    let api = api.create().rate_limit(1, ms(10_000)).timeout(ms(500)).build().unwrap();
    api.get("/first").await.unwrap();
    assert_eq!(
        join(ask(api.get("/x")), ask(api.get("/x"))).await,
        ("Miss a".into(), "Hit a".into())
    );
    assert_eq!(mock.history().len(), 2);
}
