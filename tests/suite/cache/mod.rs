//! The cache inside a client. Its rules have table tests of their own, beside them.

mod answers;
mod disk;
pub mod faulty;
mod inner_layers;
mod limits;
mod old_answers;
mod other_layers;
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

/// Where the answer came from, and its body.
async fn ask(request: RequestBuilder) -> String {
    let response = request.await.unwrap();
    format!("{:?} {}", response.extensions().get::<CacheStatus>().unwrap(), response.text())
}

/// Too large to be stored with its head, and no part of it like another.
fn large(size: usize) -> String {
    (0..size / 8).map(|index| format!("{index:08}")).collect()
}
