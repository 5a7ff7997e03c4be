//! The stub that replaces `websocket.rs` when the feature `websocket` is off.

use axios_core::adapter::Reply;
use axios_core::{Error, Request, Result};

pub(crate) async fn open(_: &Request, adapter: &str) -> Result<Reply> {
    Err(Error::not_supported("an upgrade other than websocket()", adapter))
}
