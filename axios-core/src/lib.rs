//! The core of the `axios` HTTP client: config, URLs, interceptors, layers, redirects, decoding,
//! cancellation and errors. This crate has no runtime and opens no sockets; an
//! [`Adapter`](adapter::Adapter) sends each request and returns its response.
//!
//! Applications depend on the `axios` crate, which re-exports everything here and picks an
//! adapter. Depend on this crate to write an adapter.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

// The modules are listed in numbered groups, lowest-level first. A module is allowed to use only its own
// group and earlier ones. The blank lines stop rustfmt from sorting the modules, which would break the build:
// a macro must be declared before its use.

// 1. Code that differs between the browser and other targets: timers, threads, files.
#[macro_use]
mod platform;

// 2. Data formats: URLs, query parameters, bodies, compression and cookies. Also decides, by name, which
// values are secrets.
mod formats;

// 3. Cancel tokens.
mod cancel;

// 4. These six modules depend on each other: an error holds its config, a config holds layers, and a layer
// can access its client. As an exception, groups 2 and 3 above are allowed to create an `Error` too.
//
// Options, how they are merged, and which credentials are sent to which origins.
#[macro_use]
mod config;
// What a client holds: its defaults, and its calls in flight.
mod client_state;
mod error;
// The traits for interceptors, layers and adapters. `extend/order.rs` has the order of layers.
mod extend;
// Requests and responses.
mod message;
// Queuing: the queue that limits concurrency, keep-alive pings, and the `Ticket` type, which carries a call's
// priority, deadline and cancel tokens to that queue.
mod scheduler;

// 5. The nine-step pipeline that builds a request from a config, sends it, follows redirects and returns the
// response.
mod dispatch;

// 6. The built-in layers: retry, token refresh, duplicates, cookies, Digest, the rate limit and the wire
// log. They use only the API that a user's layer can use.
pub mod layer;

// 7. The JSON form of a config, which can refer to the built-in layers.
mod config_json;

// 8. The request methods and builders, with blocking calls, downloads, server-sent events, pagination,
// upgrades and WebSockets.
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

/// Internals that the adapters in this workspace share with the core. Not covered by semver.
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
