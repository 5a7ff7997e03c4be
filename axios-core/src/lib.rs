//! The part of the `axios` HTTP client that decides things: config, URLs, interceptors, layers,
//! redirects, decoding, cancellation and errors. It has no runtime and opens no socket; an
//! [`Adapter`](adapter::Adapter) moves each request and response.
//!
//! Applications depend on the `axios` crate, which re-exports everything here and picks an
//! adapter. Depend on this crate to write an adapter.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

// The folders are floors, listed here from the ground up. Code uses its own floor and those below.
// A macro must be declared before its use, so the blank lines also keep rustfmt from sorting them.

// 1. What differs between native targets and the browser: timers, threads, files.
#[macro_use]
mod platform;

// 2. URLs and their joining, params, bodies, content codings, cookies, and which names are secrets.
mod formats;

// 3. Cancel tokens.
mod cancel;

// 4. These six refer to each other: an error keeps its config, a config holds layers, and a layer
// can ask for its client. Any floor but the first may make an `Error`.
//
// Options, their merging, and which credentials go where.
#[macro_use]
mod config;
// What a client holds: its defaults, and its calls in flight.
mod client_state;
mod error;
// The traits for interceptors, layers and adapters. `extend/order.rs` has the order of layers.
mod extend;
// Requests and responses.
mod message;
// What waiting requests share: the ticket, the admission queue, and the pings of a connection.
mod scheduler;

// 5. The nine steps from a config to its response, redirects among them.
mod dispatch;

// 6. Retry, token refresh, duplicates, cookies, Digest, the rate limit and the wire log. They use
// only what a user's layer could.
pub mod layer;

// 7. The JSON form of a config, which names those layers.
mod config_json;

// 8. The verbs and builders, with blocking calls, downloads, events, pages, upgrades and WebSockets.
mod client;

pub use bytes::Bytes;
pub use http::{self, HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, header};
pub use serde_json::{Value, json};

pub use cancel::{CancelSource, CancelToken, Cancelled, Subscription};
#[cfg(not(target_arch = "wasm32"))]
pub use client::Download;
#[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
pub use client::blocking;
#[cfg(feature = "websocket")]
pub use client::ws;
pub use client::{
    All, ClientBuilder, Pages, RequestBuilder, ResponseFuture, StreamRequest, UpgradeRequest,
    Upgraded, all, events,
};
pub use client_state::Client;
pub use config::{Config, IntoHeaderValue, Proxy, ProxyChoice, ProxyProtocol, ResponseType, merge};
pub use error::{Error, ErrorKind, Result, Stage};
#[cfg(feature = "tower")]
pub use extend::service::HttpBody;
pub use extend::{adapter, interceptor, observe};
pub use formats::body::{Body, ByteStream, Multipart, Part};
#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
pub use formats::jar::{Cookie, CookieJar};
pub use formats::params::{Indexes, ParamValue, Params, ParamsFormat};
pub use formats::url::{build_url, parse_url};
pub use message::redirect::Redirect;
pub use message::request::Request;
pub use message::response::{Response, StreamResponse};
pub use message::timings::Timings;
pub use message::transfer::Progress;
pub use platform::{BoxFuture, MaybeSend, MaybeSync};

/// What the adapters in this workspace share with the core. Not covered by semver.
#[doc(hidden)]
pub mod __private {
    pub use crate::client_state::is_in_layer_task;
    pub use crate::config::uri::MOCK_BASE_URL;
    pub use crate::extend::{ConnectionCount, PoolClients, PoolShare, SharedPool};
    pub use crate::formats::body::size::check_download_size;
    pub use crate::formats::coding::{
        decode as decode_codings, is_gzip_archive, undo_transfer_codings,
    };
    pub use crate::formats::redact::redact_url;
    pub use crate::formats::secrets::{is_secret_field, is_secret_param, normalize_name};
    pub use crate::formats::syntax::{parameter, split};
    pub use crate::formats::url::basic_authorization;
    #[cfg(target_arch = "wasm32")]
    pub use crate::message::browser::BrowserValue;
    pub use crate::message::response::{has_body, parse_leniently};
    pub use crate::message::transfer::UPLOAD_STEP;
    pub use crate::message::upgrade::channel::{Channel, Message, SocketOptions, socket_cut};
    #[cfg(not(target_arch = "wasm32"))]
    pub use crate::platform::{Destination, PerProcess, clock, max_descriptors};
    pub use crate::platform::{Portable, lock, now, portable, random, yield_once};
    pub use crate::scheduler::*;
}
