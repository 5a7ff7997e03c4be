//! The storage behind a config.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, StatusCode};

use super::{Auth, Headers, ProxyChoice, Setting};
use crate::adapter::Adapter;
use crate::layer::{Duplicates, Layer, Retry, TokenRefresh};
use crate::platform::SharedAny;
use crate::{Body, BoxFuture, CancelToken, Params, ParamsFormat, Progress, Redirect, Result};

pub(crate) type OnProgress = Arc<shared_dyn!(Fn(Progress))>;
type RequestTransform = Arc<shared_dyn!(Fn(Body, &mut HeaderMap) -> Result<Body>)>;
type ResponseTransform = Arc<shared_dyn!(Fn(Bytes, &mut HeaderMap) -> Result<Bytes>)>;
type RedirectHook = Arc<shared_dyn!(Fn(&mut Redirect) -> Result<()>)>;
type Signal = Arc<shared_dyn!(Fn() -> BoxFuture<'static, ()>)>;

#[derive(Clone)]
pub(crate) enum StatusCheck {
    Any,
    Function(Arc<shared_dyn!(Fn(StatusCode) -> bool)>),
}

/// A built-in layer. Dispatch sees only `layer`, so one that is never set is never linked.
pub(crate) struct Builtin<T> {
    pub(crate) settings: Arc<T>,
    pub(crate) layer: Arc<dyn Layer>,
}

impl<T: Layer> Builtin<T> {
    pub(crate) fn new(settings: T) -> Self {
        let settings = Arc::new(settings);
        Self { layer: settings.clone(), settings }
    }
}

impl<T> Clone for Builtin<T> {
    fn clone(&self) -> Self {
        Self { settings: self.settings.clone(), layer: self.layer.clone() }
    }
}

/// What [`Response::data`](crate::Response::data) makes of a body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResponseType {
    /// JSON if it parses, else text.
    #[default]
    Auto,
    /// JSON. The call fails unless the body is empty or parses.
    Json,
    /// Text, never parsed.
    Text,
    /// Bytes, to be read with [`Response::bytes`](crate::Response::bytes). axios's `arraybuffer`.
    Bytes,
    /// The browser's `Blob`.
    Blob,
    /// The browser's `Document`.
    Document,
}

macro_rules! options {
    ($($name:ident: $type:ty,)*) => {
        #[derive(Clone, Default)]
        pub(crate) struct Options {
            $(pub(crate) $name: Setting<$type>,)*
            // Merged key by key.
            pub(crate) headers: Headers,
            pub(crate) params: Params,
            pub(crate) path_params: Params,
            pub(crate) custom: Params,
            pub(crate) auth: Setting<Auth>,
            pub(crate) proxy: Setting<ProxyChoice>,
            pub(crate) extensions: Vec<SharedAny>,
            // Added together.
            pub(crate) layers: Vec<Arc<dyn Layer>>,
            pub(crate) tags: Vec<Arc<str>>,
            pub(crate) sensitive_headers: Vec<HeaderName>,
        }

        impl Options {
            /// Takes each plain option that `upper` sets.
            pub(super) fn take_settings(&mut self, upper: &Self) {
                $(if upper.$name.is_given() {
                    self.$name = upper.$name.clone();
                })*
            }
        }
    };
}

options! {
    adapter: Arc<dyn Adapter>,
    allow_absolute_urls: bool,
    base_url: Arc<str>,
    before_redirect: RedirectHook,
    cancel_token: CancelToken,
    cookies: crate::jar::Cookies,
    decompress: bool,
    duplicates: Builtin<Duplicates>,
    max_body_length: u64,
    max_content_codings: usize,
    max_content_length: u64,
    max_download_rate: u64,
    max_event_size: u64,
    max_params_depth: usize,
    max_redirects: usize,
    max_upload_rate: u64,
    on_download_progress: OnProgress,
    on_upload_progress: OnProgress,
    params_format: ParamsFormat,
    read_timeout: Duration,
    response_encoding: Arc<str>,
    response_type: ResponseType,
    retry: Builtin<Retry>,
    signal: Signal,
    socket_path: PathBuf,
    timeout: Duration,
    timeout_error_message: Arc<str>,
    token_refresh: Builtin<TokenRefresh>,
    transform_request: Vec<RequestTransform>,
    transform_response: Vec<ResponseTransform>,
    validate_status: StatusCheck,
    with_credentials: bool,
    with_xsrf_token: bool,
    xsrf_cookie_name: Arc<str>,
    xsrf_header_name: HeaderName,
}
