//! A socket that wakes a thread which waits for other sockets.

use std::io;
use std::sync::{Arc, Mutex};

use axios_core::__private::lock;
use socket2::Socket;

/// How many are kept between waits. One for each thread would use up descriptors.
const MAX_KEPT: usize = 32;

pub(super) struct WakeSocket {
    sender: Socket,
    pub(super) receiver: Socket,
}

impl WakeSocket {
    fn new() -> io::Result<Self> {
        let (sender, receiver) = pair()?;
        sender.set_nonblocking(true)?;
        receiver.set_nonblocking(true)?;
        Ok(Self { sender, receiver })
    }

    /// It fails only when it is full, and then it is readable anyway.
    pub(super) fn wake(&self) {
        let _ = self.sender.send(&[0]);
    }

    pub(super) fn drain(&self) {
        while io::Read::read(&mut &self.receiver, &mut [0]).is_ok_and(|count| count > 0) {}
    }
}

#[cfg(unix)]
fn pair() -> io::Result<(Socket, Socket)> {
    Socket::pair(socket2::Domain::UNIX, socket2::Type::DGRAM, None)
}

#[cfg(not(unix))]
fn pair() -> io::Result<(Socket, Socket)> {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(socket.local_addr()?)?;
    Ok((socket.try_clone()?.into(), socket.into()))
}

/// The wake sockets that are not in use.
#[derive(Default)]
pub(super) struct WakeSocketPool(Mutex<Vec<Arc<WakeSocket>>>);

impl WakeSocketPool {
    /// `None` if no descriptor is free.
    pub(super) fn take(&self) -> Option<Arc<WakeSocket>> {
        let kept = lock(&self.0).pop();
        kept.or_else(|| WakeSocket::new().ok().map(Arc::new))
    }

    pub(super) fn give_back(&self, wake_socket: Arc<WakeSocket>) {
        let mut kept = lock(&self.0);
        if kept.len() < MAX_KEPT {
            kept.push(wake_socket);
        }
    }
}
