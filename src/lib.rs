//! An HTTP client for calling APIs.
#![forbid(unsafe_code)]

#[cfg_attr(not(target_arch = "wasm32"), path = "platform/native.rs")]
#[cfg_attr(target_arch = "wasm32", path = "platform/web.rs")]
mod platform;

#[cfg(feature = "mock")]
#[doc(inline)]
pub use axios_adapter_mock as mock;
pub use axios_core::*;

/// The adapters, and the trait for writing your own.
pub mod adapter {
    #[cfg(all(feature = "async-std", not(target_arch = "wasm32")))]
    pub use axios_adapter_async_std::*;
    #[cfg(all(any(feature = "hyper", feature = "async-std"), not(target_arch = "wasm32")))]
    pub use axios_adapter_hyper::*;
    #[cfg(all(feature = "xhr", target_arch = "wasm32"))]
    pub use axios_adapter_xhr::*;
    pub use axios_core::adapter::*;
}

/// Starts a client on the default adapter, with a connection pool of its own.
///
/// That is XHR on wasm32. Natively it is hyper or async-std, by feature; with both, each request
/// takes async-std if it is awaited there, and hyper otherwise.
pub fn builder() -> ClientBuilder {
    platform::builder()
}

/// The client behind [`get`] and the other shortcuts, with defaults and interceptors of its own.
pub fn global() -> Client {
    platform::global()
}

fn new_global() -> Client {
    builder().build().expect("no setter was called, so none was given a bad value")
}

/// Starts a request from a config, on the [`global`] client.
pub fn request(config: Config) -> RequestBuilder {
    global().request(config)
}

macro_rules! shortcuts {
    ($($name:ident $method:literal),*) => {$(
        #[doc = concat!("Starts a ", $method, " request on the [`global`] client.")]
        pub fn $name(url: impl AsRef<str>) -> RequestBuilder {
            global().$name(url)
        }
    )*};
}

shortcuts!(get "GET", delete "DELETE", head "HEAD", options "OPTIONS");
shortcuts!(post "POST", put "PUT", patch "PATCH");
