//! The options of a TCP connection.

use std::net::IpAddr;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};

const HAS_USER_TIMEOUT: bool = cfg!(any(target_os = "linux", target_os = "android"));

/// The socket options for new TCP connections.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TcpOptions {
    /// The local address to bind the socket to.
    pub local_address: Option<IpAddr>,
    pub(crate) keepalive: Keepalive,
    /// `TCP_USER_TIMEOUT`, or `None` if the user has not set it.
    pub(crate) user_timeout: Option<Duration>,
}

/// TCP keepalive settings. Keepalive detects a peer that has vanished, and stops a NAT from forgetting an
/// idle connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Keepalive {
    pub(crate) idle: Duration,
    pub(crate) interval: Duration,
    pub(crate) probes: u32,
}

impl Default for Keepalive {
    fn default() -> Self {
        Self { idle: Duration::from_secs(15), interval: Duration::from_secs(5), probes: 3 }
    }
}

impl TcpOptions {
    /// Validates the options. The error is the name of a setting that the OS would reject, and the reason.
    pub(crate) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        let Keepalive { idle, interval, probes } = self.keepalive;
        let fits = |time: Duration| (1..=32_767).contains(&time.as_secs());
        let is_valid = fits(idle) && fits(interval) && (1..=127).contains(&probes);
        if !idle.is_zero() && !is_valid {
            return Err((
                "tcp_keepalive",
                "times must be from 1 to 32,767 s, and probes from 1 to 127",
            ));
        }
        if let Some(limit) = self.user_timeout
            && !limit.is_zero()
        {
            if !HAS_USER_TIMEOUT {
                return Err(("tcp_user_timeout", "this system has none"));
            }
            if limit.as_secs() > 86_400 {
                return Err(("tcp_user_timeout", "it must be at most a day"));
            }
        }
        Ok(())
    }

    /// Sets the options on a connected socket. If they were set earlier, the user timeout would also limit
    /// connecting. The connection works without them, so failures are ignored.
    pub fn apply(&self, socket: &SockRef<'_>) {
        let _ = socket.set_tcp_nodelay(true);
        if !self.keepalive.idle.is_zero() {
            let keepalive = TcpKeepalive::new().with_time(self.keepalive.idle);
            let _ = socket.set_tcp_keepalive(&with_probes(keepalive, self.keepalive));
        }
        set_user_timeout(socket, self.user_timeout.unwrap_or(Duration::from_secs(30)));
    }
}

#[cfg(not(any(
    target_os = "openbsd",
    target_os = "solaris",
    target_os = "haiku",
    target_os = "redox"
)))]
fn with_probes(keepalive: TcpKeepalive, wanted: Keepalive) -> TcpKeepalive {
    keepalive.with_interval(wanted.interval).with_retries(wanted.probes)
}

#[cfg(any(target_os = "openbsd", target_os = "solaris", target_os = "haiku", target_os = "redox"))]
fn with_probes(keepalive: TcpKeepalive, _: Keepalive) -> TcpKeepalive {
    keepalive
}

#[cfg(any(target_os = "linux", target_os = "android"))]
fn set_user_timeout(socket: &SockRef<'_>, limit: Duration) {
    let _ = socket.set_tcp_user_timeout(Some(limit));
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn set_user_timeout(_: &SockRef<'_>, _: Duration) {}

/// Sets `TCP_NOTSENT_LOWAT`, so that the kernel does not buffer megabytes that it cannot send yet, which
/// would hide a slow upload's progress. `false` restores the default.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(crate) fn limit_unsent(socket: &SockRef<'_>, is_limited: bool) {
    let _ = socket.set_tcp_notsent_lowat(if is_limited { 64 * 1024 } else { 0 });
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(crate) fn limit_unsent(_: &SockRef<'_>, _: bool) {}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn by_default_a_dead_peer_is_detected_after_thirty_seconds() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let socket = SockRef::from(&stream);
        TcpOptions::default().apply(&socket);
        let probing =
            socket.tcp_keepalive_interval().unwrap() * socket.tcp_keepalive_retries().unwrap();
        assert!(socket.keepalive().unwrap());
        assert_eq!((socket.tcp_keepalive_time().unwrap() + probing).as_secs(), 30);
        assert_eq!(socket.tcp_user_timeout().unwrap(), Some(Duration::from_secs(30)));
    }
}
