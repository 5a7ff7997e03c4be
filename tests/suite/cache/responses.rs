use axios::cache::{Cache, CacheMode, CacheStatus, CacheStore};
use axios::mock::MockReply;
use axios::{ByteStream, Error, json};
use futures::FutureExt;

use super::*;
use crate::rig::*;

fn tagged(directives: &str, body: &'static str) -> MockReply {
    reply(directives, body).header("etag", "\"1\"")
}

#[tokio::test]
async fn a_response_is_a_hit_until_it_is_stale_and_then_a_304_renews_it() {
    let renewal = MockReply::new(304).header("x-left", 4).header("set-cookie", "a=1");
    let (api, mock) =
        serving([tagged("max-age=60", "a").header("x-left", 5).status_text("Fine"), renewal]);
    assert_eq!(ask(api.get("/x")).await, "Miss a");
    mock.clock().advance(ms(59_000));
    let hit = api.get("/x").stream().await.unwrap();
    assert_eq!(
        (hit.extensions().get(), hit.header("age"), hit.status_text()),
        (Some(&CacheStatus::Hit), Some("59"), "Fine")
    );
    mock.clock().advance(ms(1000));
    let renewed = api.get("/x").await.unwrap();
    assert_eq!(
        (renewed.extensions().get(), renewed.text()),
        (Some(&CacheStatus::Revalidated), "a")
    );
    assert_eq!((renewed.header("x-left"), renewed.header("set-cookie")), (Some("4"), Some("a=1")));
    assert_eq!([ask(api.get("/x")).await, ask(api.head("/x")).await], ["Hit a", "Hit "]);
    assert_eq!(sent_header(&mock, "if-none-match"), ["-", "\"1\""]);
}

#[tokio::test]
async fn a_304_for_another_version_is_ignored() {
    let (api, mock) = serving([
        tagged("no-cache", "a"),
        MockReply::new(304).header("etag", "\"2\""),
        tagged("no-cache", "b"),
    ]);
    assert_eq!([ask(api.get("/x")).await, ask(api.get("/x")).await], ["Miss a", "Miss b"]);
    assert_eq!(sent_header(&mock, "if-none-match"), ["-", "\"1\"", "-"]);
}

#[tokio::test]
async fn a_304_for_the_callers_own_condition_is_passed_on() {
    let (api, mock) = serving([tagged("no-cache", "b"), 304.into()]);
    api.get("/x").await.unwrap();
    assert_fails(api.get("/x").header("if-none-match", "\"0\"").await, "ERR_BAD_RESPONSE", "304");
    assert_eq!(sent_header(&mock, "if-none-match"), ["-", "\"0\""]);
}

#[tokio::test]
async fn a_head_renews_the_same_version_and_withdraws_another() {
    for (head, wanted) in
        [(tagged("max-age=60", "a"), "Hit a"), (fresh("a").header("etag", "\"2\""), "Miss b")]
    {
        let (api, _) = serving([tagged("max-age=0", "a"), head, fresh("b")]);
        api.get("/x").await.unwrap();
        api.head("/x").await.unwrap();
        assert_eq!(ask(api.get("/x")).await, wanted);
    }
}

#[tokio::test]
async fn each_mode_does_as_it_says() {
    for (mode, age, answer, afterwards) in [
        (CacheMode::Reload, 0, "Miss b", "Hit b"),
        (CacheMode::Bypass, 0, "Miss b", "Hit a"),
        (CacheMode::PreferStored, 99, "Stale a", "Miss b"),
        (CacheMode::OnlyStored, 0, "Hit a", "Hit a"),
        (CacheMode::OnlyStored, 99, "Stale a", "Miss b"),
    ] {
        let (api, mock) = serving([fresh("a"), fresh("b")]);
        for call in [api.get("/x"), api.post("/x")] {
            assert_fails(call.extension(CacheMode::OnlyStored).await, "ERR_BAD_RESPONSE", "504");
        }
        api.get("/x").await.unwrap();
        mock.clock().advance(ms(age * 1000));
        assert_eq!(
            [ask(api.get("/x").extension(mode)).await, ask(api.get("/x")).await],
            [answer, afterwards],
            "{mode:?}"
        );
    }
}

#[tokio::test]
async fn a_default_lifetime_applies_to_responses_that_specify_none() {
    let cache = Cache::in_memory(1 << 20).default_lifetime(ms(5000));
    for (directives, age, wanted) in
        [("", 4, "Hit a"), ("", 5, "Miss a"), ("no-store", 0, "Miss a"), ("max-age=1", 2, "Miss a")]
    {
        let (api, mock) = serving_with(&cache, [reply(directives, "a")]);
        api.get("/x").await.unwrap();
        mock.clock().advance(ms(age * 1000));
        assert_eq!(ask(api.get("/x")).await, wanted, "{directives}");
        cache.clear().await.unwrap();
    }
}

#[tokio::test]
async fn vary_variants_are_stored_separately_and_removed_together() {
    let cache = Cache::in_memory(1 << 20);
    let (api, mock) = serving_with(&cache, []);
    mock.on_get("*").reply_with(|sent| {
        fresh(sent.header("x-kind").unwrap().to_owned()).header("vary", "X-Kind")
    });
    for wanted in ["Miss a", "Miss b", "Hit a", "Hit b"] {
        assert_eq!(
            ask(api.get("/é?q=1").header("x-kind", &wanted[wanted.len() - 1..])).await,
            wanted
        );
    }
    cache.remove("https://API.test:443/é?q=1#part").await.unwrap();
    assert_eq!(ask(api.get("/é?q=1").header("x-kind", "a")).await, "Miss a");
}

#[tokio::test]
async fn removing_a_relative_url_is_an_error() {
    let cache = Cache::in_memory(1 << 20);
    assert_fails(cache.remove("/x").await, "ERR_INVALID_URL", "absolute");
}

#[tokio::test]
async fn a_change_removes_what_it_may_have_outdated() {
    for (url, answer, wanted) in [
        ("/x", MockReply::new(204), "Miss b"),
        ("/x", MockReply::new(403), "Hit a"),
        ("/x", MockReply::new(504), "Miss b"),
        ("/x", MockReply::network_error(), "Miss b"),
        ("/x", MockReply::refused(), "Hit a"),
        ("/x", MockReply::hang(), "Miss b"),
        ("/new", MockReply::new(201).header("location", "x"), "Miss b"),
        (
            "https://other.test",
            MockReply::new(201).header("location", "https://api.test/x"),
            "Hit a",
        ),
    ] {
        let (api, _) = serving([fresh("a"), answer, fresh("b")]);
        api.get("/x").await.unwrap();
        let _ = api.put(url).bearer_auth("another").timeout(ms(50)).await;
        assert_eq!(ask(api.get("/x")).await, wanted, "{url}");
    }
}

#[tokio::test]
async fn a_post_response_serves_a_later_get_only_if_it_names_its_own_url_and_a_lifetime() {
    for (method, status, location, directives, wanted) in [
        ("post", 200, "/x", "max-age=60", "Hit a"),
        ("put", 200, "/x", "max-age=60", "Miss b"),
        ("post", 201, "/x", "max-age=60", "Miss b"),
        ("post", 200, "/y", "max-age=60", "Miss b"),
        ("post", 200, "/x", "public", "Miss b"),
    ] {
        let answer = MockReply::new(status).header("content-location", location).body("a");
        let cache = Cache::in_memory(1 << 20).default_lifetime(ms(5000));
        let (api, _) =
            serving_with(&cache, [answer.header("cache-control", directives), fresh("b")]);
        api.post("/x").method(method).await.unwrap();
        assert_eq!(ask(api.get("/x")).await, wanted, "{method} {status} {location} {directives}");
    }
}

#[tokio::test]
async fn a_response_that_a_change_overtook_is_not_stored() {
    let (api, _) = serving([fresh("old").delay(ms(100)), 204.into(), fresh("new")]);
    axios::all((api.get("/x"), api.put("/x"))).await.unwrap();
    assert_eq!(ask(api.get("/x")).await, "Miss new");
}

#[tokio::test]
async fn a_stale_response_is_served_while_one_request_revalidates_it() {
    let (api, mock) =
        serving([tagged("max-age=1, stale-while-revalidate=9", "a"), fresh("b").delay(ms(300))]);
    api.get("/x").await.unwrap();
    mock.clock().advance(ms(2000));
    assert_eq!([ask(api.get("/x")).await, ask(api.get("/x")).await], ["Stale a", "Stale a"]);
    assert_eq!((mock.clock().elapsed(), api.in_flight()), (ms(2000), 0));
    mock.clock().sleep(ms(400)).await;
    assert_eq!(ask(api.get("/x")).await, "Hit b");
    assert_eq!(sent_header(&mock, "if-none-match"), ["-", "\"1\""]);
}

#[tokio::test]
async fn a_stale_response_replaces_a_failure_only_while_allowed() {
    for failure in [MockReply::new(503), MockReply::refused()] {
        let (api, mock) = serving([reply("max-age=0, stale-if-error=9", "a"), failure]);
        api.get("/x").await.unwrap();
        assert_eq!(ask(api.get("/x")).await, "Stale a");
        mock.clock().advance(ms(9000));
        api.get("/x").await.unwrap_err();
    }
}

#[tokio::test]
async fn a_redirect_is_stored_for_its_own_hop() {
    let moved = MockReply::new(301)
        .header("location", "/b")
        .header("cache-control", "max-age=60")
        .body("moved");
    let (api, mock) = serving([moved, reply("no-store", "1"), reply("no-store", "2")]);
    assert_eq!([ask(api.get("/a")).await, ask(api.get("/a")).await], ["Miss 1", "Miss 2"]);
    assert_eq!(
        mock.history().iter().map(|sent| sent.path()).collect::<Vec<_>>(),
        ["/a", "/b", "/b"]
    );
}

#[tokio::test]
async fn a_body_is_stored_only_if_it_ends_whole_and_fits() {
    let (body, too_large) = (large(100_000), large(2 << 20));
    let pieces =
        || fresh("").chunks([body[..60_000].to_owned(), body[60_000..].to_owned()], ms(10));
    let (api, mock) = serving([pieces().cut(), pieces(), fresh(too_large.clone()), pieces()]);
    api.get("/x").await.unwrap_err();
    api.get("/x").stream().await.unwrap().chunk().await.unwrap();
    assert!(api.get("/x").await.unwrap().text() == too_large);
    assert!(
        [ask(api.get("/x")).await, ask(api.get("/x")).await]
            == [format!("Miss {body}"), format!("Hit {body}")]
    );
    let part = api.get("/x").header("range", "bytes=80000-80007").await.unwrap();
    assert_eq!(
        (part.status().as_u16(), part.text(), part.header("content-range")),
        (206, "00010000", Some("bytes 80000-80007/100000"))
    );
    assert_eq!(mock.history().len(), 4);
}

struct Broken;

#[async_trait::async_trait]
impl CacheStore for Broken {
    async fn get(&self, _: &str, _: &str) -> axios::Result<Option<ByteStream>> {
        Ok(Some("1 answer junk".to_owned().into()))
    }
    async fn put(&self, _: &str, _: &str, mut value: ByteStream) -> axios::Result<()> {
        value.chunk().await?;
        Err(Error::custom("full"))
    }
    async fn remove(&self, _: &str) -> axios::Result<()> {
        Err(Error::custom("down"))
    }
    async fn clear(&self) -> axios::Result<()> {
        Err(Error::custom("down"))
    }
}

#[test]
fn a_broken_store_fails_no_call() {
    let (cache, body) = (Cache::new(Broken), large(100_000));
    let (api, _) = serving_with(&cache, [fresh(body.clone())]);
    for call in [api.get("/x"), api.get("/x"), api.post("/x")] {
        assert!(ask(call).now_or_never().unwrap() == format!("Miss {body}"));
    }
    assert_eq!(cache.clear().now_or_never().unwrap().unwrap_err().message(), "down");
}

async fn a_real_server_is_asked_only_to_validate(rig: Rig) {
    let (api, _stage) = rig.scripted(json!([
        ["HTTP/1.1 200 OK\r\nETag: \"1\"\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n"],
        ["HTTP/1.1 304 Not Modified\r\nCache-Control: max-age=600\r\n\r\n"],
    ]));
    let api = api.create().hop_layer(Cache::in_memory(1 << 20)).build().unwrap();
    for wanted in ["Miss ok", "Revalidated ok", "Hit ok"] {
        assert_eq!(ask(api.get("/x")).await, wanted);
    }
}

on_adapters!(a_real_server_is_asked_only_to_validate);
