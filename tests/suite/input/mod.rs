//! What real servers send and real people type.

#[cfg(feature = "cookies")]
mod cookies;
mod files;
mod heads;
mod json;
mod streams;

use axios::mock::MockReply;

fn answering(content_type: &str, body: impl AsRef<[u8]>) -> axios::RequestBuilder {
    let (api, mock) = crate::rig::mocked();
    let reply = MockReply::new(200).header("content-type", content_type);
    mock.on_any("*").reply(reply.body(body.as_ref().to_vec()));
    api.get("/")
}
