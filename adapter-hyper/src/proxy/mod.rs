//! Choosing a proxy, and asking one for a way through.

mod environment;
mod no_proxy;
mod socks;
mod tunnel;

pub(crate) use environment::Environment;
pub(crate) use socks::socks;
pub(crate) use tunnel::tunnel;
