//! The default adapter and the global client on wasm32.

#[cfg(feature = "xhr")]
use crate::adapter::XhrAdapter as DefaultAdapter;
use crate::{Client, ClientBuilder};
#[cfg(not(feature = "xhr"))]
use missing::DefaultAdapter;

#[cfg(not(feature = "xhr"))]
mod missing;

pub(crate) fn builder() -> ClientBuilder {
    ClientBuilder::new(DefaultAdapter::new())
}

pub(crate) fn global() -> Client {
    thread_local!(static GLOBAL: Client = crate::new_global());
    GLOBAL.with(Client::clone)
}
