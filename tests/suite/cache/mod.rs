//! Tests of the cache through a client. The caching policy has unit tests next to its source.

mod disk;
pub mod failing_store;
mod inner_layers;
mod limits;
mod old_responses;
mod other_layers;
mod responses;
mod sharing;
mod users;

use axios::cache::{Cache, CacheStatus};
use axios::mock::{MockAdapter, MockReply};
use axios::{Client, RequestBuilder};

use crate::rig::mocked_with;

fn reply(directives: &str, body: impl Into<axios::Bytes>) -> MockReply {
    MockReply::new(200).header("cache-control", directives).body(body)
}

fn fresh(body: impl Into<axios::Bytes>) -> MockReply {
    reply("max-age=60", body)
}

fn serving_with(
    cache: &Cache,
    replies: impl IntoIterator<Item = MockReply>,
) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.hop_layer(cache.clone()));
    mock.on_any("*").reply_sequence(replies);
    (api, mock)
}

fn serving(replies: impl IntoIterator<Item = MockReply>) -> (Client, MockAdapter) {
    serving_with(&Cache::in_memory(1 << 20), replies)
}

/// Sends the request, and returns the response's `CacheStatus` and body as one string.
async fn ask(request: RequestBuilder) -> String {
    let response = request.await.unwrap();
    format!("{:?} {}", response.extensions().get::<CacheStatus>().unwrap(), response.text())
}

/// Returns a non-repeating body that is too large to be stored inline with its response head.
fn large(size: usize) -> String {
    (0..size / 8).map(|index| format!("{index:08}")).collect()
}
