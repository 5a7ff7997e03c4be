//! The default adapter of a build with both hyper and async-std.

use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use axios_core::__private::PoolShare;

use crate::adapter::{Adapter, AsyncStdAdapter, Capability, HyperAdapter, Reply};
use crate::{BoxFuture, Request, Result};

pub(super) struct DefaultAdapter {
    hyper: HyperAdapter,
    async_std: AsyncStdAdapter,
}

impl DefaultAdapter {
    pub(super) fn new() -> Self {
        Self { hyper: HyperAdapter::new(), async_std: AsyncStdAdapter::new() }
    }

    #[cfg(feature = "http3")]
    pub(super) fn settings(&self) -> Result<crate::adapter::TransportSettings> {
        self.hyper.settings()
    }

    fn current(&self) -> &dyn Adapter {
        if !self.hyper.is_on_its_runtime() && self.async_std.is_on_its_runtime() {
            &self.async_std
        } else {
            &self.hyper
        }
    }
}

impl Adapter for DefaultAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        self.current().send(request)
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        self.current().send_upgrade(request)
    }

    fn name(&self) -> &'static str {
        self.current().name()
    }

    fn has(&self, capability: Capability) -> bool {
        self.hyper.has(capability)
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.current().sleep(duration)
    }

    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        self.hyper.join_pools(shares);
        self.async_std.join_pools(shares);
    }

    fn keeps_heads(&self) -> bool {
        true
    }

    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        self.current().run_in_background(work)
    }

    fn run_on_this_thread(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        self.current().run_on_this_thread(work)
    }
}
