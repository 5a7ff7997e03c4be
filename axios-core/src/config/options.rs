//! `Options`, the struct that stores a config's values.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, StatusCode, Uri};

use super::{Auth, Headers, Installed, ProxyChoice, Setting};
use crate::adapter::Adapter;
use crate::extend::observe::Observer;
use crate::extend::{HopLayer, Layer, ReplicaLayers};
use crate::formats::jar::Cookies;
use crate::formats::url;
use crate::platform::SharedAny;
use crate::{Body, CancelToken, Params, ParamsFormat, Progress, Redirect, Result};

pub(crate) type OnProgress = Arc<shared_dyn!(Fn(Progress))>;
pub(super) type RequestTransform = Arc<shared_dyn!(Fn(Body, &mut HeaderMap) -> Result<Body>)>;
pub(super) type ResponseTransform = Arc<shared_dyn!(Fn(Bytes, &mut HeaderMap) -> Result<Bytes>)>;
/// The function that compresses a request body. Only the `compress_body` setter refers to it, so a program
/// that never calls that setter does not link the compressor.
pub(super) type Compress = fn(Body, &mut HeaderMap) -> Result<Body>;
type RedirectHook = Arc<shared_dyn!(Fn(&mut Redirect) -> Result<()>)>;

#[derive(Clone)]
pub(crate) enum StatusCheck {
    Any,
    Function(Arc<shared_dyn!(Fn(StatusCode) -> bool)>),
}

/// The built-in `HopLayer`s for cookies. `send` adds cookies to a request before the user's hop layers see
/// it, and `store` saves a response's cookies before those layers see the response.
#[derive(Clone, Copy)]
pub(crate) struct CookieLayers {
    pub(crate) send: &'static dyn HopLayer,
    pub(crate) store: &'static dyn HopLayer,
}

/// How [`Response::data`](crate::Response::data) interprets a response body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResponseType {
    /// Parses the body as JSON if possible, and otherwise returns it as text.
    #[default]
    Auto,
    /// Parses the body as JSON. The call fails unless the body is empty or valid JSON.
    Json,
    /// Returns the body as text, without parsing it.
    Text,
    /// Bytes, to be read with [`Response::bytes`](crate::Response::bytes). axios's `arraybuffer`.
    Bytes,
    /// The browser's `Blob`.
    Blob,
    /// The browser's `Document`.
    Document,
}

/// Defines `Options`. Each single-valued option is listed in one of three groups, which say how two calls'
/// values are compared to decide whether one response can serve both calls.
macro_rules! options {
    (
        must_be_equal { $($equal:ident: $equal_type:ty,)* }
        compared_by_fingerprint { $($special:ident: $special_type:ty,)* }
        may_differ { $($free:ident: $free_type:ty,)* }
    ) => {
        options! { $($equal: $equal_type,)* $($special: $special_type,)* $($free: $free_type,)* }

        impl super::Config {
            /// Returns, as text, the options that must be equal for two calls to share a response.
            pub(crate) fn exchange_options(&self) -> String {
                let values: &[&dyn std::fmt::Debug] = &[$(&self.pick(|options| &options.$equal)),*];
                format!("{values:?}")
            }
        }
    };
    ($($name:ident: $type:ty,)*) => {
        #[derive(Clone, Default)]
        pub(crate) struct Options {
            $(pub(crate) $name: Setting<$type>,)*
            // These options are merged key by key.
            pub(crate) headers: Headers,
            pub(crate) params: Params,
            pub(crate) path_params: Params,
            pub(crate) custom: Params,
            pub(crate) auth: Setting<Auth>,
            pub(crate) proxy: Setting<ProxyChoice>,
            pub(crate) extensions: Vec<SharedAny>,
            // A non-empty list of transforms replaces the inherited list.
            pub(crate) transform_request: Vec<RequestTransform>,
            pub(crate) transform_response: Vec<ResponseTransform>,
            // These lists are appended to the inherited lists.
            pub(crate) layers: Vec<Installed<dyn Layer>>,
            pub(crate) hop_layers: Vec<Installed<dyn HopLayer>>,
            pub(crate) observers: Vec<Arc<dyn Observer>>,
            pub(crate) tags: Vec<Arc<str>>,
            pub(crate) sensitive_headers: Vec<HeaderName>,
            // The headers that request interceptors set during this call. Never merged or inherited.
            pub(crate) set_by_interceptors: Vec<HeaderName>,
        }

        impl Options {
            /// Overwrites each single-valued option that `upper` sets or removes.
            pub(super) fn take_settings(&mut self, upper: &Self) {
                $(if upper.$name.is_given() {
                    self.$name = upper.$name.clone();
                })*
            }
        }
    };
}

options! {
    must_be_equal {
        decompress: bool,
        https_only: bool,
        max_content_codings: usize,
        max_content_length: u64,
        max_download_rate: u64,
        max_redirects: usize,
        read_timeout: Duration,
        response_type: ResponseType,
        socket_path: PathBuf,
        stall_timeout: Duration,
        with_credentials: bool,
        with_xsrf_token: bool,
        xsrf_cookie_name: Arc<str>,
        xsrf_header_name: HeaderName,
    }
    compared_by_fingerprint {
        adapter: Arc<dyn Adapter>,
        before_redirect: RedirectHook,
        cookies: Cookies,
        digest: Installed<dyn HopLayer>,
        on_download_progress: OnProgress,
    }
    // Two calls can share one response even if these options differ. Some only shape the request, and the
    // finished requests are compared anyway. The others are applied to each call separately.
    may_differ {
        allow_absolute_urls: bool,
        base_url: Arc<str>,
        cancel_token: CancelToken,
        circuit_breaker: Installed<dyn HopLayer>,
        compress_body: Compress,
        cookie_layers: CookieLayers,
        duplicates: Installed<dyn Layer>,
        // The adapter that the builder was created with. It is kept when the user sets another adapter, since
        // the user's adapter might not know which async runtime to use.
        first_adapter: Arc<dyn Adapter>,
        form_format: ParamsFormat,
        idempotent: bool,
        max_body_length: u64,
        max_event_size: u64,
        max_params_depth: usize,
        max_upload_rate: u64,
        on_upload_progress: OnProgress,
        params_format: ParamsFormat,
        rate_limit: Installed<dyn HopLayer>,
        replicas: ReplicaLayers,
        response_encoding: Arc<str>,
        retry: Installed<dyn Layer>,
        signal: crate::cancel::SignalSource,
        timeout: Duration,
        timeout_error_message: Arc<str>,
        token_refresh: Installed<dyn Layer>,
        total_timeout: Duration,
        validate_status: StatusCheck,
        verbose_errors: bool,
    }
}

impl Options {
    pub(crate) fn base_url(&self) -> Option<&str> {
        self.base_url.value().map(|base| &**base).filter(|base| !base.is_empty())
    }

    /// Parses the base URL, even a relative one, so that the origins of two clients can be compared.
    pub(crate) fn parsed_base_url(&self) -> Option<Uri> {
        Some(url::parse_anywhere(self.base_url()?).ok()?.uri)
    }
}
