use std::io;
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::Duration;

use async_io::Async;
use axios_adapter_hyper::runtime::{Compat, Connecting, Executor, Runtime, SockRef, TcpOptions};
use axios_core::BoxFuture;
use socket2::{Domain, Socket, Type};

use crate::socket::Stream;

/// The type parameter that makes the hyper adapter's `Transport` run on async-std.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct AsyncStd;

#[allow(clippy::disallowed_methods, reason = "this is the real runtime")]
impl Executor for AsyncStd {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        async_std::task::spawn(task);
    }
}

#[allow(clippy::disallowed_methods, reason = "this is the real runtime")]
impl Runtime for AsyncStd {
    fn name(&self) -> &'static str {
        "async-std"
    }

    fn is_current(&self) -> bool {
        async_std::task::try_current().is_some()
    }

    /// Returns the I/O reactor's ID. It is always 0, since async-std has one reactor for the whole process.
    fn reactor(&self) -> io::Result<u64> {
        Ok(0)
    }

    fn connect_tcp(&self, address: SocketAddr, options: TcpOptions) -> Connecting {
        Box::pin(async move {
            let stream = match options.local_address {
                Some(local) => connect_from(local, address).await?,
                None => Async::<TcpStream>::connect(address).await?,
            };
            options.apply(&SockRef::from(&stream));
            Ok(Box::new(Compat(Stream::new(stream), Stream::system_socket)) as _)
        })
    }

    #[cfg(unix)]
    fn connect_unix(&self, path: std::path::PathBuf) -> Connecting {
        Box::pin(async move {
            let stream = Async::<std::os::unix::net::UnixStream>::connect(path).await?;
            Ok(Box::new(Compat(Stream::new(stream), Stream::system_socket)) as _)
        })
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(async_std::task::sleep(duration))
    }
}

/// Connects from the address `local`. Uses socket2, since async-io cannot bind a socket before connecting.
async fn connect_from(local: IpAddr, address: SocketAddr) -> io::Result<Async<TcpStream>> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SocketAddr::new(local, 0).into())?;
    if let Err(error) = socket.connect(&address.into())
        && !is_in_progress(&error)
    {
        return Err(error);
    }
    let stream = Async::new(TcpStream::from(socket))?;
    stream.writable().await?;
    if let Some(error) = stream.get_ref().take_error()? {
        return Err(error);
    }
    Ok(stream)
}

#[cfg(unix)]
fn is_in_progress(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EINPROGRESS)
}

#[cfg(not(unix))]
fn is_in_progress(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock
}
