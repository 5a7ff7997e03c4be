//! What stands in for WebSockets when they are not compiled in.

use axios_core::adapter::Reply;
use axios_core::{Error, Request, Result};

pub(crate) async fn open(_: &Request, adapter: &str) -> Result<Reply> {
    Err(Error::not_supported("an upgrade other than websocket()", adapter))
}
