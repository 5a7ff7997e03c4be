//! The getters of `Config`. Each returns the effective value, falling back to the built-in default.

use std::borrow::Cow;
use std::path::Path;
use std::time::Duration;

use http::{HeaderMap, HeaderName, Method, StatusCode, header};
use serde::de::DeserializeOwned;

use super::{Auth, Config, ProxyChoice, ResponseType, Setting, StatusCheck};
use crate::formats::jar::Cookies;
use crate::message::upgrade::channel::SocketOptions;
use crate::{Body, CancelToken, Params, ParamsFormat};

const MIB: u64 = 1024 * 1024;

fn limit(value: u64) -> Option<u64> {
    (value != u64::MAX).then_some(value)
}

impl Config {
    /// Returns the request URL as it was given, without the base URL or query parameters.
    pub fn get_url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// Returns the HTTP method. The default is GET.
    pub fn get_method(&self) -> &Method {
        self.method.as_ref().or_else(|| self.defaults()?.method.as_ref()).unwrap_or(&Method::GET)
    }

    /// Returns the request body, before any request transforms.
    pub fn get_body(&self) -> &Body {
        &self.data
    }

    /// Returns the base URL.
    pub fn get_base_url(&self) -> Option<&str> {
        self.pick(|options| &options.base_url).map(|url| &**url).filter(|url| !url.is_empty())
    }

    /// Returns whether a request may use an absolute URL in place of the base URL.
    pub fn get_allow_absolute_urls(&self) -> bool {
        *self.pick(|options| &options.allow_absolute_urls).unwrap_or(&true)
    }

    /// Returns whether only HTTPS URLs are allowed.
    pub fn get_https_only(&self) -> bool {
        *self.pick(|options| &options.https_only).unwrap_or(&false)
    }

    /// Returns whether the request was declared safe to send twice. `None` means that this depends on its
    /// HTTP method.
    pub fn get_idempotent(&self) -> Option<bool> {
        self.pick(|options| &options.idempotent).copied()
    }

    /// Returns the configured headers that apply to this config's method, merged into one map.
    pub fn get_headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for level in self.levels() {
            if level.headers.cleared {
                headers.clear();
            }
            level.headers.apply(self.get_method(), &mut headers, &|_, _| true);
        }
        super::credentials::mark_sensitive(self, &mut headers);
        headers
    }

    /// Returns whether a request interceptor set `header`.
    ///
    /// This is recorded only for calls that have layers, and is `false` for other calls.
    pub fn is_set_by_interceptor(&self, header: &HeaderName) -> bool {
        self.own().is_some_and(|own| own.set_by_interceptors.contains(header))
    }

    /// Returns the query parameters.
    pub fn get_params(&self) -> Params {
        self.keyed(|options| &options.params).map(Cow::into_owned).unwrap_or_default()
    }

    /// Returns the path parameters.
    pub fn get_path_params(&self) -> Params {
        self.keyed(|options| &options.path_params).map(Cow::into_owned).unwrap_or_default()
    }

    /// Returns the format in which query parameters are serialized.
    pub fn get_params_format(&self) -> ParamsFormat {
        self.pick(|options| &options.params_format).cloned().unwrap_or_default()
    }

    /// Returns the user name and password for Basic authentication.
    pub fn get_basic_auth(&self) -> Option<(String, String)> {
        let mut auth = Setting::Inherited;
        for level in self.levels() {
            let overridden = !level.auth.is_given()
                && level.headers.names(&header::AUTHORIZATION, Some(self.get_method()));
            auth = if overridden { Setting::Inherited } else { Auth::merge(&auth, &level.auth) };
        }
        let auth = auth.into_value()?;
        Some((auth.username.unwrap_or_default(), auth.password.unwrap_or_default()))
    }

    /// Returns the timeout for sending the request and receiving the response, including redirects and
    /// retries.
    pub fn get_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// Returns the timeout for the whole call.
    pub fn get_total_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.total_timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// Returns how long the call can go without progress before it times out.
    #[inline]
    pub fn get_stall_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.stall_timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// Returns the custom message for timeout errors, if one is set.
    pub fn get_timeout_error_message(&self) -> Option<&str> {
        self.pick(|options| &options.timeout_error_message).map(|text| &**text)
    }

    /// Returns how long to wait for each chunk of the response body.
    ///
    /// For a streamed response with neither `read_timeout` nor `stall_timeout` set, this is `timeout`.
    #[inline]
    pub fn get_read_timeout(&self) -> Option<Duration> {
        match self.pick(|options| &options.read_timeout) {
            Some(limit) if limit.is_zero() => None,
            Some(limit) => Some(*limit),
            None if self.is_stream() && self.pick(|it| &it.stall_timeout).is_none() => {
                self.get_timeout()
            }
            None => None,
        }
    }

    /// Returns how `Response::data` interprets the body.
    pub fn get_response_type(&self) -> ResponseType {
        self.pick(|options| &options.response_type).copied().unwrap_or_default()
    }

    /// Returns the character encoding that overrides the response's `charset`.
    pub fn get_response_encoding(&self) -> Option<&str> {
        self.pick(|options| &options.response_encoding).map(|label| &**label)
    }

    /// Returns whether the caller requested the response body as a stream.
    pub fn is_stream(&self) -> bool {
        self.streaming != super::Streaming::No
    }

    /// Serializes `fields` as a URL-encoded form, in the config's `form_format`.
    #[doc(hidden)]
    pub fn encode_form(&self, fields: &Params) -> String {
        let form = Body::of_form(fields, self.pick(|options| &options.form_format));
        String::from_utf8_lossy(form.as_bytes().map_or(&[][..], |bytes| bytes)).into_owned()
    }

    /// Returns whether retries are enabled.
    #[doc(hidden)]
    pub fn has_retry(&self) -> bool {
        self.pick(|options| &options.retry).is_some()
    }

    /// Returns the protocol that the call upgrades to, such as `websocket`. For such a call, `is_stream` is
    /// also true.
    pub fn get_upgrade(&self) -> Option<&str> {
        self.upgrade.as_ref().map(|upgrade| upgrade.protocol.as_str())
    }

    /// Returns the WebSocket options, or `None` unless the call opens a WebSocket with `websocket()` rather
    /// than a raw upgraded connection.
    #[doc(hidden)]
    pub fn get_socket_options(&self) -> Option<SocketOptions> {
        self.upgrade.as_ref()?.websocket
    }

    /// Returns whether `validate_status` accepts `status`. A protocol upgrade, such as a WebSocket handshake,
    /// accepts only 101.
    pub fn accepts_status(&self, status: StatusCode) -> bool {
        if self.upgrade.is_some() {
            return status == StatusCode::SWITCHING_PROTOCOLS;
        }
        match self.pick(|options| &options.validate_status) {
            None => status.is_success(),
            Some(StatusCheck::Any) => true,
            Some(StatusCheck::Function(accepts)) => accepts(status),
        }
    }

    /// Returns the maximum number of redirects to follow.
    pub fn get_max_redirects(&self) -> usize {
        *self.pick(|options| &options.max_redirects).unwrap_or(&21)
    }

    /// Returns the maximum size of the response body in bytes, after decompression.
    pub fn get_max_content_length(&self) -> Option<u64> {
        self.content_limit(self.is_stream())
    }

    pub(crate) fn content_limit(&self, streamed: bool) -> Option<u64> {
        let default = if streamed { u64::MAX } else { 256 * MIB };
        limit(*self.pick(|options| &options.max_content_length).unwrap_or(&default))
    }

    /// Returns the maximum size of the request body in bytes.
    pub fn get_max_body_length(&self) -> Option<u64> {
        limit(*self.pick(|options| &options.max_body_length)?)
    }

    /// Returns the maximum size of one server-sent event or NDJSON line, in bytes.
    pub fn get_max_event_size(&self) -> Option<u64> {
        limit(*self.pick(|options| &options.max_event_size).unwrap_or(&(16 * MIB)))
    }

    /// Returns the maximum nesting depth of query parameters.
    pub fn get_max_params_depth(&self) -> usize {
        *self.pick(|options| &options.max_params_depth).unwrap_or(&100)
    }

    /// Returns how many encodings a response may list in `Content-Encoding`.
    pub fn get_max_content_codings(&self) -> usize {
        *self.pick(|options| &options.max_content_codings).unwrap_or(&4)
    }

    /// Returns the upload bandwidth limit, in bytes per second.
    pub fn get_max_upload_rate(&self) -> Option<u64> {
        self.pick(|options| &options.max_upload_rate).copied().filter(|&rate| rate > 0)
    }

    /// Returns the download bandwidth limit, in bytes per second.
    pub fn get_max_download_rate(&self) -> Option<u64> {
        self.pick(|options| &options.max_download_rate).copied().filter(|&rate| rate > 0)
    }

    /// Returns whether `Accept-Encoding` is sent and responses are decompressed.
    pub fn get_decompress(&self) -> bool {
        *self.pick(|options| &options.decompress).unwrap_or(&true)
    }

    /// Returns the proxy setting, or `None` if environment variables decide.
    #[inline]
    pub fn get_proxy(&self) -> Option<ProxyChoice> {
        self.pick(|options| &options.proxy)?;
        let mut choice = Setting::Inherited;
        for level in self.levels() {
            choice = ProxyChoice::merge(&choice, &level.proxy);
        }
        choice.into_value()
    }

    /// Returns the path of the Unix socket to connect to.
    #[inline]
    pub fn get_socket_path(&self) -> Option<&Path> {
        self.pick(|options| &options.socket_path).map(|path| &**path)
    }

    /// Returns whether a browser sends its cookies with cross-origin requests. The default is the value of
    /// the `cookies` option.
    pub fn get_with_credentials(&self) -> bool {
        let keeps_cookies = matches!(self.pick(|options| &options.cookies), Some(Cookies::On));
        *self.pick(|options| &options.with_credentials).unwrap_or(&keeps_cookies)
    }

    /// Returns whether the XSRF header is sent to every origin (`true`) or to none (`false`).
    ///
    /// `None` means that it is sent only with same-origin requests.
    pub fn get_with_xsrf_token(&self) -> Option<bool> {
        self.pick(|options| &options.with_xsrf_token).copied()
    }

    /// Returns the name of the cookie that the XSRF token is read from.
    pub fn get_xsrf_cookie_name(&self) -> &str {
        self.pick(|options| &options.xsrf_cookie_name).map_or("XSRF-TOKEN", |name| name)
    }

    /// Returns the name of the header that the XSRF token is sent in.
    pub fn get_xsrf_header_name(&self) -> HeaderName {
        let default = HeaderName::from_static("x-xsrf-token");
        self.pick(|options| &options.xsrf_header_name).cloned().unwrap_or(default)
    }

    /// Returns the cancel token.
    pub fn get_cancel_token(&self) -> Option<&CancelToken> {
        self.pick(|options| &options.cancel_token)
    }

    /// Returns the tags by which the call can be cancelled.
    pub fn get_tags(&self) -> impl Iterator<Item = &str> {
        self.levels().flat_map(|level| &level.tags).map(|tag| &**tag)
    }

    /// Returns the custom value called `name`, or `None` if it is missing or does not deserialize as `T`.
    pub fn get_custom<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let custom = self.keyed(|options| &options.custom)?;
        let value = custom.get(name)?;
        serde_json::from_str(&value.to_json()).ok()
    }

    /// Returns the extension of type `T`, if one was attached.
    pub fn get_extension<T: 'static>(&self) -> Option<&T> {
        self.levels()
            .rev()
            .flat_map(|level| &level.extensions)
            .find_map(|value| value.downcast_ref())
    }

    #[inline]
    pub(crate) fn has_verbose_errors(&self) -> bool {
        *self.pick(|options| &options.verbose_errors).unwrap_or(&false)
    }

    pub(crate) fn drops_default_headers(&self) -> bool {
        self.own().is_some_and(|own| own.headers.cleared)
    }

    /// Returns whether cookies are enabled, and which jar stores them.
    pub(crate) fn get_cookies(&self) -> &Cookies {
        self.pick(|options| &options.cookies).unwrap_or(&Cookies::Off)
    }

    /// Returns the adapter. A layer can clone it to use the adapter's clock after the call has ended.
    pub fn get_adapter(&self) -> Option<&std::sync::Arc<dyn crate::adapter::Adapter>> {
        self.pick(|options| &options.adapter)
    }
}
