//! A file descriptor that wakes a thread which is blocked in `poll(2)`.

use std::sync::{Arc, Mutex};

use axios_core::__private::lock;

pub(super) use system::WakeSocket;

/// The maximum number of `WakeSocket`s, since one for each thread could exhaust file descriptors. Threads
/// that cannot get one let the background thread poll their sockets.
const MAX_WAKE_SOCKETS: usize = 16;

#[derive(Default)]
pub(super) struct WakeSocketPool(Mutex<Sockets>);

#[derive(Default)]
struct Sockets {
    free: Vec<Arc<WakeSocket>>,
    made: usize,
}

impl WakeSocketPool {
    pub(super) fn take(&self) -> Option<Arc<WakeSocket>> {
        let mut sockets = lock(&self.0);
        if sockets.free.is_empty() && sockets.made < MAX_WAKE_SOCKETS {
            sockets.free.push(Arc::new(WakeSocket::new().ok()?));
            sockets.made += 1;
        }
        sockets.free.pop()
    }

    pub(super) fn give_back(&self, wake_socket: Arc<WakeSocket>) {
        lock(&self.0).free.push(wake_socket);
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
mod system {
    use std::io;
    use std::os::fd::OwnedFd;

    use rustix::event::{EventfdFlags, eventfd};

    pub(crate) struct WakeSocket(OwnedFd);

    impl WakeSocket {
        pub(crate) fn new() -> io::Result<Self> {
            Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
        }

        pub(crate) fn receiver(&self) -> &OwnedFd {
            &self.0
        }

        pub(crate) fn wake(&self) {
            let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
        }

        pub(crate) fn drain(&self) {
            let _ = rustix::io::read(&self.0, &mut [0; 8]);
        }
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod system {
    use std::io;

    use socket2::Socket;

    pub(crate) struct WakeSocket {
        sender: Socket,
        receiver: Socket,
    }

    impl WakeSocket {
        pub(crate) fn new() -> io::Result<Self> {
            let (sender, receiver) = pair()?;
            sender.set_nonblocking(true)?;
            receiver.set_nonblocking(true)?;
            Ok(Self { sender, receiver })
        }

        pub(crate) fn receiver(&self) -> &Socket {
            &self.receiver
        }

        /// Wakes the waiting thread. The send fails only if the socket's buffer is full, and then it is
        /// readable anyway.
        pub(crate) fn wake(&self) {
            let _ = self.sender.send(&[0]);
        }

        pub(crate) fn drain(&self) {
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
}
