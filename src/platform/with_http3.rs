//! The default adapter of a build with HTTP/3.

#[cfg(feature = "async-std")]
#[path = "by_runtime.rs"]
mod by_runtime;

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use axios_core::__private::PoolShare;
#[cfg(feature = "async-std")]
use by_runtime::DefaultAdapter as Tcp;

#[cfg(not(feature = "async-std"))]
use crate::adapter::HyperAdapter as Tcp;
use crate::adapter::{Adapter, Capability, Http3Adapter, Reply};
use crate::{BoxFuture, Request, Result};

pub(super) struct DefaultAdapter {
    http3: Http3Adapter,
    /// A client's first adapter also runs its background work and its blocking calls.
    tcp: Arc<Tcp>,
}

impl DefaultAdapter {
    pub(super) fn new() -> Self {
        let tcp = Arc::new(Tcp::new());
        let http3 =
            tcp.settings().and_then(|settings| Http3Adapter::around(tcp.clone(), settings).build());
        Self { http3: http3.expect("no setter was called"), tcp }
    }
}

impl Adapter for DefaultAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        self.http3.send(request)
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        self.tcp.send_upgrade(request)
    }

    fn name(&self) -> &'static str {
        self.tcp.name()
    }

    fn has(&self, capability: Capability) -> bool {
        self.tcp.has(capability)
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.tcp.sleep(duration)
    }

    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        self.http3.join_pools(shares);
    }

    fn keeps_heads(&self) -> bool {
        true
    }

    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        self.tcp.run_in_background(work)
    }

    fn run_on_this_thread(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        self.tcp.run_on_this_thread(work)
    }
}
