//! A socket that wakes a thread which waits for other sockets.

use std::io;
use std::sync::{Arc, Mutex};

use axios_core::__private::lock;
use socket2::Socket;

/// How many are kept between waits. A bell for each thread would use up descriptors.
const MOST_KEPT: usize = 32;

pub(super) struct Bell {
    ringing: Socket,
    pub(super) heard: Socket,
}

impl Bell {
    fn new() -> io::Result<Self> {
        let (ringing, heard) = pair()?;
        ringing.set_nonblocking(true)?;
        heard.set_nonblocking(true)?;
        Ok(Self { ringing, heard })
    }

    /// It fails only when it is full, and then it is heard anyway.
    pub(super) fn ring(&self) {
        let _ = self.ringing.send(&[0]);
    }

    pub(super) fn silence(&self) {
        while io::Read::read(&mut &self.heard, &mut [0]).is_ok_and(|count| count > 0) {}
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

/// The bells that are not in use.
#[derive(Default)]
pub(super) struct Bells(Mutex<Vec<Arc<Bell>>>);

impl Bells {
    /// `None` if no descriptor is free.
    pub(super) fn take(&self) -> Option<Arc<Bell>> {
        let kept = lock(&self.0).pop();
        kept.or_else(|| Bell::new().ok().map(Arc::new))
    }

    pub(super) fn give_back(&self, bell: Arc<Bell>) {
        let mut kept = lock(&self.0);
        if kept.len() < MOST_KEPT {
            kept.push(bell);
        }
    }
}
