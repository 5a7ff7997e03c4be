//! Chooses a proxy, and opens a tunnel through it.

mod environment;
mod no_proxy;
mod socks;
mod system;
mod tunnel;

pub(crate) use environment::Environment;
pub(crate) use socks::socks;
pub(crate) use system::of_system;
pub(crate) use tunnel::tunnel;

/// The proxy denied access to this user. The error is permanent, since retrying may lock the account.
#[derive(Debug)]
pub(crate) struct AccessDenied(String);

impl std::fmt::Display for AccessDenied {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for AccessDenied {}

fn access_denied(message: impl Into<String>) -> std::io::Error {
    std::io::Error::other(AccessDenied(message.into()))
}
