//! Files and entries that the client reads back.

use axios::cache::{Cache, CacheStore};
use axios::mock::Cassette;
use axios::{ByteStream, CookieJar, Result};
use futures::executor::block_on;

use crate::answered_with;

/// A file that loads can be saved, and loads again.
pub fn cookies_txt(bytes: &[u8]) {
    let path = std::env::temp_dir().join(format!("axios-fuzz-{}.txt", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    if let Ok(jar) = CookieJar::load(&path) {
        jar.save(&path).unwrap();
        assert!(CookieJar::load(&path).unwrap().cookies().len() <= jar.cookies().len());
    }
    std::fs::remove_file(path).unwrap();
}

/// A cache store that returns the same value for every key.
struct Damaged(Vec<u8>);

#[async_trait::async_trait]
impl CacheStore for Damaged {
    async fn get(&self, _: &str, _: &str) -> Result<Option<ByteStream>> {
        Ok(Some(self.0.clone().into()))
    }
    async fn put(&self, _: &str, _: &str, value: ByteStream) -> Result<()> {
        value.concat().await.map(drop)
    }
    async fn remove(&self, _: &str) -> Result<()> {
        Ok(())
    }
    async fn clear(&self) -> Result<()> {
        Ok(())
    }
}

/// A value that is not even of the format's version is a miss.
pub fn cache_entry(bytes: &[u8]) {
    let call = answered_with((200, "fresh").into()).hop_layer(Cache::new(Damaged(bytes.to_vec())));
    let outcome = block_on(call.send());
    assert!(bytes.starts_with(b"1 ") || outcome.unwrap().text() == "fresh");
}

/// A cassette that loads either replays a response, or returns an error that can be printed.
pub fn har(bytes: &[u8]) {
    if let Ok(cassette) = Cassette::from_bytes(bytes) {
        let api = axios::builder().adapter(cassette.clone()).build().unwrap();
        let outcome = block_on(api.get("https://api.test/a?b=1").send());
        let _ = format!("{outcome:?} {:?}", cassette.verify());
    }
}
