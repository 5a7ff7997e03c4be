//! A program written against the second release, with closures and conversions left to inference.
//! Never edit it: it must compile and pass in every later release.
#![cfg(all(
    not(target_arch = "wasm32"),
    feature = "blocking",
    feature = "cache",
    feature = "cookies",
    feature = "digest",
    feature = "har",
    feature = "hyper",
    feature = "tokio-io",
    feature = "tower",
))]

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::adapter::{HyperAdapter, Reply, ServiceAdapter};
use axios::cache::*;
use axios::layer::*;
use axios::mock::{Cassette, MockAdapter, MockReply};
use axios::*;
use futures::TryStreamExt;

const SECOND: Duration = Duration::from_secs(1);

fn mocked() -> (ClientBuilder, MockAdapter) {
    let mock = MockAdapter::new();
    mock.on_any("*").reply_with(|request| (200, request.text()));
    (builder().adapter(mock.clone()).base_url("https://api.test/v1"), mock)
}

#[tokio::test]
async fn setters_take_what_they_took() -> Result<()> {
    let (api, mock) = mocked();
    let api = api.user_agent("tool/1").append_header("x-a", 1).append_header("x-a", "2");
    let api = api.rate_limit(100, SECOND).verbose_errors(false).build()?;
    let call = api.post("/").append_param("id", 1).append_param("id", "b");
    let response = call.body(Body::tokio_reader(&b"a"[..])).send().await?.error_for_status()?;
    assert_eq!(response.url(), "https://api.test/v1/?id=1&id=b");
    assert_eq!(mock.history()[0].request().headers().get_all("x-a").iter().count(), 2);
    assert_eq!((response.timings().dns(), response.remote_addr()), (None, None));

    let owned = String::from("a");
    assert_eq!(api.post("/").body(&owned).await?.text(), api.post("/").body(b"a").await?.text());
    let sent = api.get("/").bearer_auth("secret").proxy(String::from("proxy.test:1")).await?;
    assert!(!sent.request().to_curl()?.contains("secret"));
    assert!(sent.request().to_curl_with_secrets()?.contains("secret"));
    assert_eq!(sent.request().credentials().count(), 1);

    let config = Config::from_json(r#"{"rateLimit": {"count": 2, "per": 500}}"#)?;
    assert!(config.verbose_errors(true).to_json()?.contains("verboseErrors"));
    let transport = HyperAdapter::builder().http2_pings(SECOND, SECOND).http1_title_case_headers();
    transport.local_address([127, 0, 0, 1]).tcp_keepalive(SECOND, SECOND, 3).build()?;
    Ok(())
}

#[tokio::test]
async fn pages_downloads_and_streams_need_no_annotations() -> Result<()> {
    let (api, mock) = mocked();
    let api = api.build()?;
    let first = MockReply::new(200).header("link", "</v1/last>; rel=next").json(&[1]);
    mock.on_get("/first").reply(first);
    mock.on_get("/last").reply((200, "[2]"));
    let items: Vec<u8> = api.get("/first").pages().items::<u8>().try_collect().await?;
    let pages = api
        .get("/first")
        .pages_by(|page| Ok(page.link("next").map(|_| Config::new().url("/last"))));
    let found: Vec<u8> = pages.items_by(|page| page.json::<Vec<u8>>()).try_collect().await?;
    assert_eq!((items, found), (vec![1, 2], vec![1, 2]));

    let folder = tempfile::tempdir()?;
    assert_eq!(api.get("/last").download(folder.path().join("last")).await?, 3);
    assert_eq!(api.get("/last").stream().send().await?.buffer().await?.text(), "[2]");
    let row = api.get("/last").stream().await?.ndjson().next().await?;
    assert_eq!(row, Some([2]));
    Ok(())
}

#[test]
fn blocking_calls_iterate() -> Result<()> {
    let (api, mock) = mocked();
    let api = api.build()?;
    let events = MockReply::new(200).header("content-type", "text/event-stream");
    mock.on_get("/events").reply(events.body("data: 1\n\n"));
    let mut events = api.get("/events").events().blocking();
    assert_eq!(events.response()?.status(), 200);
    assert_eq!(events.next().unwrap()?.data(), "1");
    assert_eq!(api.post("/").body("[1, 2]").pages().items::<u8>().blocking().count(), 2);
    Ok(())
}

#[derive(Default)]
struct Hops(AtomicU32);

struct Sign;

impl HopLayer for Sign {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let hops = next.call().state::<Hops>().0.fetch_add(1, Ordering::Relaxed);
            let mut signed = request.clone();
            if next.owner().origin().is_some_and(|origin| request.stays_on(&origin)) {
                signed.headers_mut().insert("x-hops", hops.to_string().parse()?);
            }
            next.call().outside_timeout(next.call().adapter().sleep(SECOND)).await;
            let reply = next.run(&signed).await?;
            assert!(next.last_sent_at().is_some());
            assert_eq!(next.last_request().unwrap().headers(), signed.headers());
            Ok(reply)
        })
    }
}

struct SignIn;

impl Layer for SignIn {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(async move {
            if next.call().task_labels::<&str>().any(|label| *label == "sign in") {
                return next.run(request).await;
            }
            assert!(next.fingerprint().is_some() && next.layers::<Retry>().next().is_none());
            let replay = next.replay();
            let response = replay.run(request).await?;
            let Some(again) = replay.again(request) else { return Ok(response) };
            next.owner().task("sign in", |api| async move { api.post("/login").await }).await?;
            unblock(|| std::io::Result::Ok(())).await?;
            Ok(replay.run(&again).await?.shared_with(request))
        })
    }
}

#[tokio::test]
async fn layers_use_the_seam() -> Result<()> {
    let (api, mock) = mocked();
    let lines = Arc::new(Mutex::new(Vec::new()));
    let log = lines.clone();
    let wire = WireLog::new(move |head| log.lock().unwrap().push(head.len()));
    let api = api.layer(SignIn).hop_layer(Sign).hop_layer(wire).timeout(10 * SECOND).build()?;
    mock.on_get("/me").reply_sequence([401, 200]);
    assert_eq!(api.get("/me").await?.request().headers()["x-hops"], "1");
    assert_eq!(lines.lock().unwrap().len(), 6);
    Ok(())
}

#[derive(Default)]
struct Values(Mutex<HashMap<(String, String), Bytes>>);

#[async_trait::async_trait]
impl CacheStore for Values {
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>> {
        Ok(self.0.lock().unwrap().get(&(group.into(), name.into())).cloned().map(Into::into))
    }

    async fn put(&self, group: &str, name: &str, value: ByteStream) -> Result<()> {
        let value = value.concat().await?;
        self.0.lock().unwrap().insert((group.into(), name.into()), value);
        Ok(())
    }

    async fn remove(&self, group: &str) -> Result<()> {
        self.0.lock().unwrap().retain(|key, _| key.0 != group);
        Ok(())
    }

    async fn clear(&self) -> Result<()> {
        self.0.lock().unwrap().clear();
        Ok(())
    }
}

#[tokio::test]
async fn a_cache_works_on_any_store() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let stores = [
        Cache::in_memory(1 << 20),
        Cache::on_disk(&folder, 1 << 20)?,
        Cache::new(Values::default()),
    ];
    for cache in stores {
        let cache = cache.default_lifetime(SECOND);
        let api = mocked().0.hop_layer(cache.clone()).build()?;
        for status in [CacheStatus::Miss, CacheStatus::Hit] {
            assert_eq!(api.get("/").await?.extensions().get(), Some(&status));
        }
        cache.remove(api.get("/").get_uri()?).await?;
        let error = api.get("/").extension(CacheMode::OnlyStored).await.unwrap_err();
        assert_eq!(error.to_string(), "Request failed with status code 504");
    }
    Ok(())
}

#[tokio::test]
async fn sessions_are_saved_and_recorded() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (har, cookies) = (folder.path().join("a.har"), folder.path().join("cookies.txt"));
    let (api, mock) = mocked();
    let challenge = MockReply::new(401).header("www-authenticate", "Digest realm=r, nonce=1");
    let welcome = MockReply::new(200).header("set-cookie", "s=1").body("hi");
    mock.on_get("/me").reply_sequence([challenge, welcome]);
    let api = api.cookies(true).digest_auth("ada", "pw").build()?;
    let recording = Cassette::record(&har, mock)?.hide(["pin"]).hide_if(|name, _| name == "otp");
    api.get("/me").adapter(recording).await?;
    api.cookie_jar().save(&cookies)?;
    assert_eq!(CookieJar::load(&cookies)?.cookies()[0].name(), "s");

    let replay = Cassette::replay(&har)?.match_by(|request| request.uri().path().to_owned());
    assert_eq!(api.get("/me").adapter(replay).await?.text(), "hi");
    Ok(())
}

#[tokio::test]
async fn the_client_meets_tower() -> Result<()> {
    let app = axum::Router::new().fallback(|| async { "served" });
    let api = builder().adapter(ServiceAdapter::new(app)).build()?;
    assert_eq!(api.get("/").await?.text(), "served");
    let request = http::Request::get("/").body(HttpBody::default())?;
    assert_eq!(tower::ServiceExt::oneshot(api, request).await?.status(), 200);
    Ok(())
}

#[tokio::test]
async fn errors_keep_their_codes_and_messages() {
    let (api, mock) = mocked();
    let api = api.duplicates(Duplicates::first_wins()).build().unwrap();
    mock.on_get("/refused").reply(MockReply::refused());
    mock.on_get("/slow").reply(MockReply::hang());
    mock.on_get("/me").reply(401);
    mock.on_get("/loop").reply(MockReply::new(200).header("link", "</v1/loop>; rel=next"));

    let error = api.get("/refused").await.unwrap_err();
    assert!(error.is_connect() && !error.is_timeout() && error.stage() == Stage::NotSent);
    assert_eq!(error.url().unwrap(), "https://api.test/v1/refused");
    let refresh = TokenRefresh::new(|api| async move { api.get("/slow").await?.json() });
    let errors = [
        api.get("/me").token_refresh(refresh.timeout(SECOND)).await.unwrap_err(),
        all((api.get("/slow"), api.get("/slow"))).await.unwrap_err(),
        api.get("/loop").pages().try_collect::<Vec<_>>().await.unwrap_err(),
        builder().rate_limit(0, SECOND).build().unwrap_err(),
    ];
    let wanted = [
        ("ECONNABORTED", "token refresh timeout of 1000ms exceeded"),
        ("ERR_CANCELED", "an equal request is already in flight"),
        ("ERR_BAD_RESPONSE", "the pages form a loop: the next one has been read already"),
        ("ERR_BAD_OPTION_VALUE", "bad value for rateLimit: the count and the time must be above 0"),
    ];
    for (error, wanted) in errors.iter().zip(wanted) {
        assert_eq!((error.code(), error.message()), wanted);
    }
}
