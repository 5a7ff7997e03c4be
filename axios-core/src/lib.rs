//! The part of the `axios` HTTP client that decides things: config, URLs, interceptors, layers,
//! redirects, decoding, cancellation and errors. It has no runtime and opens no socket; an
//! [`Adapter`](adapter::Adapter) moves each request and response.
//!
//! Applications depend on the `axios` crate, which re-exports everything here and picks an
//! adapter. Depend on this crate to write an adapter.
#![forbid(unsafe_code)]

#[macro_use]
mod platform;
#[macro_use]
mod config;
#[macro_use]
mod builtin;

pub mod adapter;
#[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
pub mod blocking;
mod body;
#[cfg(target_arch = "wasm32")]
mod browser;
mod cancel;
mod client;
mod coding;
mod config_json;
mod credentials;
mod curl;
mod dispatch;
#[cfg(not(target_arch = "wasm32"))]
mod download;
mod error;
pub mod events;
mod instance;
pub mod interceptor;
mod jar;
pub mod layer;
mod pages;
mod params;
mod redact;
mod redirect;
mod request;
mod response;
mod seam;
#[cfg(feature = "tower")]
mod service;
mod syntax;
mod timings;
#[cfg(feature = "tokio-io")]
mod tokio_io;
#[cfg_attr(not(feature = "tracing"), path = "trace/off.rs")]
mod trace;
mod transfer;
mod url;

pub use bytes::Bytes;
pub use http::{self, HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header};
pub use serde_json::{Value, json};

pub use body::{Body, ByteStream, Multipart, Part};
pub use cancel::{CancelSource, CancelToken, Cancelled, Subscription};
pub use client::{All, ClientBuilder, RequestBuilder, ResponseFuture, StreamRequest, all};
pub use config::{Config, IntoHeaderValue, Proxy, ProxyChoice, ProxyProtocol, ResponseType, merge};
#[cfg(not(target_arch = "wasm32"))]
pub use download::Download;
pub use error::{Error, ErrorKind, Result, Stage};
pub use instance::Client;
#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
pub use jar::{Cookie, CookieJar};
pub use pages::Pages;
pub use params::{Indexes, ParamValue, Params, ParamsFormat};
pub use platform::{BoxFuture, MaybeSend, MaybeSync};
pub use redirect::Redirect;
pub use request::Request;
pub use response::{Response, StreamResponse};
#[cfg(feature = "tower")]
pub use service::HttpBody;
pub use timings::Timings;
pub use transfer::Progress;
pub use url::build_url;

/// What the adapters in this workspace share with the core. Not covered by semver.
#[doc(hidden)]
pub mod __private {
    pub use crate::body::size::check_download_size;
    #[cfg(target_arch = "wasm32")]
    pub use crate::browser::BrowserValue;
    pub use crate::coding::decode as decode_codings;
    #[cfg(not(target_arch = "wasm32"))]
    pub use crate::platform::{Destination, PerProcess};
    pub use crate::platform::{Portable, lock, now, portable, sleep, yield_once};
    pub use crate::redact::redact_url;
    pub use crate::response::{has_body, parse_leniently};
    pub use crate::syntax::{parameter, split};
    pub use crate::timings::Waited;
    pub use crate::url::basic_authorization;
}
