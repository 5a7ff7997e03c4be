//! The default adapter of a build that has none.

use crate::adapter::{Adapter, Reply};
use crate::{BoxFuture, Error, ErrorKind, Request, Result};

pub(super) struct DefaultAdapter;

impl DefaultAdapter {
    pub(super) fn new() -> Self {
        Self
    }
}

impl Adapter for DefaultAdapter {
    fn send<'a>(&'a self, _: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        let message = "the client has no adapter: turn on the feature \"hyper\", \"async-std\" or \
                       \"xhr\", or call .adapter(..)";
        Box::pin(std::future::ready(Err(Error::new(ErrorKind::NotSupported, message))))
    }

    fn name(&self) -> &'static str {
        "missing"
    }
}
