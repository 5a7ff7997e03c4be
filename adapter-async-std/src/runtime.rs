use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use async_io::Async;
use axios_adapter_hyper::runtime::{Compat, Connecting, Runtime, SockRef, has_input, tune};
use axios_core::BoxFuture;

use crate::socket::Stream;

/// Marks the transport that runs on async-std.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct AsyncStd;

impl Runtime for AsyncStd {
    fn name(&self) -> &'static str {
        "async-std"
    }

    fn is_current(&self) -> bool {
        async_std::task::try_current().is_some()
    }

    /// There is one reactor for the whole process.
    fn reactor(&self) -> io::Result<u64> {
        Ok(0)
    }

    fn connect_tcp(&self, address: SocketAddr) -> Connecting {
        Box::pin(async move {
            let stream = Async::<std::net::TcpStream>::connect(address).await?;
            tune(&SockRef::from(&stream));
            Ok(Box::new(Compat(Stream::new(stream), |it| has_input(&SockRef::from(&it.inner))))
                as _)
        })
    }

    #[cfg(unix)]
    fn connect_unix(&self, path: std::path::PathBuf) -> Connecting {
        Box::pin(async move {
            let stream = Async::<std::os::unix::net::UnixStream>::connect(path).await?;
            Ok(Box::new(Compat(Stream::new(stream), |it| has_input(&SockRef::from(&it.inner))))
                as _)
        })
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        async_std::task::spawn(task);
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(async_std::task::sleep(duration))
    }
}
