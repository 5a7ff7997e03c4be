//! An HTTP client for calling APIs, with a base URL and defaults, interceptors, cancellation,
//! progress, retries, and errors that keep the response. It behaves the same on tokio, async-std,
//! the browser and an in-memory mock.
//!
//! ```
//! # async fn example() -> axios::Result<()> {
//! let api = axios::builder().base_url("https://api.example.com/v1").build()?;
//!
//! let names: Vec<String> = api.get("/users").param("page", 2).await?.json()?;
//! api.post("/users").json(&axios::json!({"name": "Ada"})).await?;
//!
//! if let Err(error) = api.get("/missing").await {
//!     println!("{} {:?}", error.code(), error.response().map(|response| response.text()));
//! }
//! # Ok(()) }
//! ```
//!
//! | To | See |
//! |---|---|
//! | Learn it, with examples | **The [`manual`]** |
//! | Make a client, or call without one | [`builder`], [`Client`], [`get`] |
//! | Set any option | [`RequestBuilder`], [`Config`] |
//! | Send a file, a stream or a form | [`Body`], [`Multipart`] |
//! | Read the response | [`Response`], [`StreamResponse`], [`events`], [`Error`] |
//! | Cancel | [`CancelToken`], [`Client::cancel_tag`] |
//! | Retry, refresh tokens, or add middleware | [`layer`], [`interceptor`] |
//! | Collect metrics | [`observe`] |
//! | Follow pagination | [`Pages`] |
//! | Open a WebSocket, or switch to another protocol | The module `ws`, [`RequestBuilder::upgrade`] |
//! | Set up TLS or the pool | [`adapter`] |
//! | Test | The module `mock` |
//!
//! The features `hyper`, `xhr`, `mock`, `tls`, `gzip`, `deflate`, `brotli` and `zstd` are on by
//! default. `async-std`, `surf`, `blocking`, `cache`, `cookies`, `digest`, `har`, `tracing`,
//! `opentelemetry-0_33`, `tower`, `tokio-io`, `websocket`, `http3`, `rustls-0_23`, `rustls-no-provider`, `native-tls`,
//! `bundled-roots` and `encrypted-keys` are off.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

// The manual's examples use every feature, so the package `axios-tests` tests them.
#[cfg(all(doc, not(doctest)))]
pub mod manual;
#[cfg_attr(not(target_arch = "wasm32"), path = "platform/native.rs")]
#[cfg_attr(target_arch = "wasm32", path = "platform/web.rs")]
mod platform;

#[cfg(feature = "mock")]
#[doc(inline)]
pub use axios_adapter_mock as mock;
#[cfg(feature = "cache")]
#[doc(inline)]
pub use axios_cache as cache;
pub use axios_core::*;

/// The adapters, and the trait for writing your own.
pub mod adapter {
    #[cfg(all(feature = "surf", not(target_arch = "wasm32")))]
    pub use axios_adapter_async_std::SurfAdapter;
    #[cfg(all(feature = "surf", not(target_arch = "wasm32")))]
    #[doc(no_inline)]
    pub use axios_adapter_async_std::surf;
    #[cfg(all(feature = "async-std", not(target_arch = "wasm32")))]
    pub use axios_adapter_async_std::{AsyncStd, AsyncStdAdapter};
    #[cfg(all(feature = "http3", not(target_arch = "wasm32")))]
    pub use axios_adapter_h3::{Http3Adapter, Http3Builder};
    #[cfg(all(
        any(feature = "hyper", feature = "async-std", feature = "blocking"),
        any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls"),
        not(target_arch = "wasm32")
    ))]
    pub use axios_adapter_hyper::TlsVersion;
    #[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
    pub use axios_adapter_hyper::{Blocking, BlockingAdapter};
    #[cfg(all(feature = "hyper", not(target_arch = "wasm32")))]
    pub use axios_adapter_hyper::{HyperAdapter, Tokio};
    #[cfg(all(
        any(feature = "hyper", feature = "async-std", feature = "blocking"),
        not(target_arch = "wasm32")
    ))]
    pub use axios_adapter_hyper::{
        Transport, TransportBuilder, TransportSettings, is_public_address,
    };
    #[cfg(all(feature = "xhr", target_arch = "wasm32"))]
    pub use axios_adapter_xhr::{FetchAdapter, XhrAdapter};
    pub use axios_core::adapter::*;
}

/// Returns a builder for a client with the default adapter and a new connection pool.
///
/// On wasm32 the default adapter is XHR, or fetch where there is no XHR. On other targets it is hyper or
/// async-std, depending on the features. If both are enabled, a request that is awaited on async-std uses
/// async-std, and any other uses hyper. If neither is, the feature `blocking` provides an adapter that
/// needs no runtime. The feature `http3` adds HTTP/3 to the default adapter.
#[doc(alias = "new", alias = "create")]
pub fn builder() -> ClientBuilder {
    platform::builder()
}

/// Returns the client that [`get`] and the other shortcuts use. You can set its defaults and interceptors.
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
        pub fn $name(url: impl AsRef<str>) -> RequestBuilder { // For a `Uri`, pass `uri.to_string()`.
            global().$name(url)
        }
    )*};
}

shortcuts!(get "GET", delete "DELETE", head "HEAD", options "OPTIONS");
shortcuts!(post "POST", put "PUT", patch "PATCH");
