//! Choosing a proxy, and asking one for a way through.

mod environment;
mod no_proxy;
mod socks;
mod system;
mod tunnel;

pub(crate) use environment::Environment;
pub(crate) use socks::socks;
pub(crate) use system::of_system;
pub(crate) use tunnel::tunnel;

/// The proxy will not let this user through. Trying again may lock the account.
#[derive(Debug)]
pub(crate) struct Refusal(String);

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Refusal {}

fn refusal(message: impl Into<String>) -> std::io::Error {
    std::io::Error::other(Refusal(message.into()))
}
