//! The default adapter and the global client on wasm32.

use crate::{Client, ClientBuilder};

#[cfg(not(feature = "xhr"))]
mod missing;

#[cfg(feature = "xhr")]
pub(crate) fn builder() -> ClientBuilder {
    use crate::adapter::{FetchAdapter, XhrAdapter};
    if axios_adapter_xhr::has_xhr() {
        ClientBuilder::new(XhrAdapter::new())
    } else {
        ClientBuilder::new(FetchAdapter::new())
    }
}

#[cfg(not(feature = "xhr"))]
pub(crate) fn builder() -> ClientBuilder {
    ClientBuilder::new(missing::DefaultAdapter::new())
}

pub(crate) fn global() -> Client {
    thread_local!(static GLOBAL: Client = crate::new_global());
    GLOBAL.with(Client::clone)
}
