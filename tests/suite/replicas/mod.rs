//! Replicas: several base URLs that serve the same API.

mod choosing;
mod credentials;
#[cfg(feature = "cache")]
mod sharing;

use axios::layer::Replicas;
use axios::mock::{MockAdapter, MockReply};
use axios::{Client, ClientBuilder};

use crate::rig::mocked_with;

pub const A: &str = "https://a.test/v1";
pub const B: &str = "https://b.test/api/";
pub const C: &str = "https://c.test";

/// Returns a client for `replicas`, and a mock that responds with 200 unless the test adds a route.
pub fn on(
    replicas: &Replicas,
    set: impl FnOnce(ClientBuilder) -> ClientBuilder,
) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|it| set(it.replicas(replicas.clone())));
    mock.on_any("*").fallback().reply(200);
    (api, mock)
}

/// The first letter of each request's host.
pub fn hosts(mock: &MockAdapter) -> String {
    mock.history().iter().map(|it| it.request().url().host().unwrap()[..1].to_owned()).collect()
}

fn urls(mock: &MockAdapter) -> Vec<String> {
    mock.history().iter().map(|it| it.request().url().to_string()).collect()
}

fn redirect(status: u16, location: &str) -> MockReply {
    MockReply::new(status).header("location", location)
}
