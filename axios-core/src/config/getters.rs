//! Reading a config. Each getter gives the value in force, built-in default included.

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
    /// The URL as given, without base or params.
    pub fn get_url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// The method; GET unless set.
    pub fn get_method(&self) -> &Method {
        self.method.as_ref().or_else(|| self.defaults()?.method.as_ref()).unwrap_or(&Method::GET)
    }

    /// The body, before request transforms.
    pub fn get_body(&self) -> &Body {
        &self.data
    }

    /// The base URL.
    pub fn get_base_url(&self) -> Option<&str> {
        self.pick(|options| &options.base_url).map(|url| &**url).filter(|url| !url.is_empty())
    }

    /// Whether an absolute URL may replace the base.
    pub fn get_allow_absolute_urls(&self) -> bool {
        *self.pick(|options| &options.allow_absolute_urls).unwrap_or(&true)
    }

    /// Whether only HTTPS is allowed.
    pub fn get_https_only(&self) -> bool {
        *self.pick(|options| &options.https_only).unwrap_or(&false)
    }

    /// Whether the request is safe to send twice. `None` leaves that to its method.
    pub fn get_idempotent(&self) -> Option<bool> {
        self.pick(|options| &options.idempotent).copied()
    }

    /// The headers that are set for this config's method, flattened into one map.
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

    /// Whether a request interceptor has set this header. Only the config of a call with layers knows.
    pub fn is_set_by_interceptor(&self, header: &HeaderName) -> bool {
        self.own().is_some_and(|own| own.set_by_interceptors.contains(header))
    }

    /// The query params.
    pub fn get_params(&self) -> Params {
        self.keyed(|options| &options.params).map(Cow::into_owned).unwrap_or_default()
    }

    /// The path params.
    pub fn get_path_params(&self) -> Params {
        self.keyed(|options| &options.path_params).map(Cow::into_owned).unwrap_or_default()
    }

    /// How params are written.
    pub fn get_params_format(&self) -> ParamsFormat {
        self.pick(|options| &options.params_format).cloned().unwrap_or_default()
    }

    /// The user name and password for basic auth.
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

    /// The limit on the exchange with the server.
    pub fn get_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// The limit on the whole call.
    pub fn get_total_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.total_timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// The longest time without progress.
    #[inline]
    pub fn get_stall_timeout(&self) -> Option<Duration> {
        self.pick(|options| &options.stall_timeout).copied().filter(|limit| !limit.is_zero())
    }

    /// The message of a timeout error, if it is not the usual one.
    pub fn get_timeout_error_message(&self) -> Option<&str> {
        self.pick(|options| &options.timeout_error_message).map(|text| &**text)
    }

    /// The longest silence allowed in a response body. For a stream without a stall timeout, it falls
    /// back on the timeout.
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

    /// What `Response::data` makes of the body.
    pub fn get_response_type(&self) -> ResponseType {
        self.pick(|options| &options.response_type).copied().unwrap_or_default()
    }

    /// The encoding that overrides the response's `charset`.
    pub fn get_response_encoding(&self) -> Option<&str> {
        self.pick(|options| &options.response_encoding).map(|label| &**label)
    }

    /// Whether the caller asked for the response body as a stream.
    pub fn is_stream(&self) -> bool {
        self.streaming != super::Streaming::No
    }

    /// These fields as the config's `form_format` writes them.
    #[doc(hidden)]
    pub fn encode_form(&self, fields: &Params) -> String {
        let form = Body::of_form(fields, self.pick(|options| &options.form_format));
        String::from_utf8_lossy(form.as_bytes().map_or(&[][..], |bytes| bytes)).into_owned()
    }

    /// Whether `retry` is on.
    #[doc(hidden)]
    pub fn has_retry(&self) -> bool {
        self.pick(|options| &options.retry).is_some()
    }

    /// The protocol that the call asks to switch to, such as `websocket`. Such a call is also a stream.
    pub fn get_upgrade(&self) -> Option<&str> {
        self.upgrade.as_ref().map(|upgrade| upgrade.protocol.as_str())
    }

    /// `None` unless the caller wants a WebSocket's messages.
    #[doc(hidden)]
    pub fn get_socket_options(&self) -> Option<SocketOptions> {
        self.upgrade.as_ref()?.websocket
    }

    /// Whether `validate_status` lets a status through. An upgrade takes only 101.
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

    /// How many redirects are followed.
    pub fn get_max_redirects(&self) -> usize {
        *self.pick(|options| &options.max_redirects).unwrap_or(&21)
    }

    /// The limit on the decoded response body.
    pub fn get_max_content_length(&self) -> Option<u64> {
        self.content_limit(self.is_stream())
    }

    pub(crate) fn content_limit(&self, streamed: bool) -> Option<u64> {
        let usual = if streamed { u64::MAX } else { 256 * MIB };
        limit(*self.pick(|options| &options.max_content_length).unwrap_or(&usual))
    }

    /// The limit on the request body.
    pub fn get_max_body_length(&self) -> Option<u64> {
        limit(*self.pick(|options| &options.max_body_length)?)
    }

    /// The limit on one server-sent event or one NDJSON line.
    pub fn get_max_event_size(&self) -> Option<u64> {
        limit(*self.pick(|options| &options.max_event_size).unwrap_or(&(16 * MIB)))
    }

    /// How deep params may nest.
    pub fn get_max_params_depth(&self) -> usize {
        *self.pick(|options| &options.max_params_depth).unwrap_or(&100)
    }

    /// How many content codings may be stacked.
    pub fn get_max_content_codings(&self) -> usize {
        *self.pick(|options| &options.max_content_codings).unwrap_or(&4)
    }

    /// The limit on uploading, in bytes a second.
    pub fn get_max_upload_rate(&self) -> Option<u64> {
        self.pick(|options| &options.max_upload_rate).copied().filter(|&rate| rate > 0)
    }

    /// The limit on downloading, in bytes a second.
    pub fn get_max_download_rate(&self) -> Option<u64> {
        self.pick(|options| &options.max_download_rate).copied().filter(|&rate| rate > 0)
    }

    /// Whether compressed bodies are asked for and decoded.
    pub fn get_decompress(&self) -> bool {
        *self.pick(|options| &options.decompress).unwrap_or(&true)
    }

    /// The choice of proxy, or `None` if the environment decides.
    #[inline]
    pub fn get_proxy(&self) -> Option<ProxyChoice> {
        self.pick(|options| &options.proxy)?;
        let mut choice = Setting::Inherited;
        for level in self.levels() {
            choice = ProxyChoice::merge(&choice, &level.proxy);
        }
        choice.into_value()
    }

    /// The Unix socket to connect to.
    #[inline]
    pub fn get_socket_path(&self) -> Option<&Path> {
        self.pick(|options| &options.socket_path).map(|path| &**path)
    }

    /// Whether a browser sends its cookies to other origins. Unless set, it follows `cookies`.
    pub fn get_with_credentials(&self) -> bool {
        let keeps_cookies = matches!(self.pick(|options| &options.cookies), Some(Cookies::On));
        *self.pick(|options| &options.with_credentials).unwrap_or(&keeps_cookies)
    }

    /// Whether the XSRF header goes to every origin or to none; `None` is the same origin only.
    pub fn get_with_xsrf_token(&self) -> Option<bool> {
        self.pick(|options| &options.with_xsrf_token).copied()
    }

    /// The cookie that holds the XSRF token.
    pub fn get_xsrf_cookie_name(&self) -> &str {
        self.pick(|options| &options.xsrf_cookie_name).map_or("XSRF-TOKEN", |name| name)
    }

    /// The header that carries the XSRF token.
    pub fn get_xsrf_header_name(&self) -> HeaderName {
        let usual = HeaderName::from_static("x-xsrf-token");
        self.pick(|options| &options.xsrf_header_name).cloned().unwrap_or(usual)
    }

    /// The cancel token.
    pub fn get_cancel_token(&self) -> Option<&CancelToken> {
        self.pick(|options| &options.cancel_token)
    }

    /// The tags.
    pub fn get_tags(&self) -> impl Iterator<Item = &str> {
        self.levels().flat_map(|level| &level.tags).map(|tag| &**tag)
    }

    /// A custom value, or `None` if there is none of that name and type.
    pub fn get_custom<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let custom = self.keyed(|options| &options.custom)?;
        let value = custom.get(name)?;
        serde_json::from_str(&value.to_json()).ok()
    }

    /// The extension of a type.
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

    /// Whether the core keeps cookies, and where.
    pub(crate) fn get_cookies(&self) -> &Cookies {
        self.pick(|options| &options.cookies).unwrap_or(&Cookies::Off)
    }

    /// The adapter. A layer can keep it as a clock that outlives its call.
    pub fn get_adapter(&self) -> Option<&std::sync::Arc<dyn crate::adapter::Adapter>> {
        self.pick(|options| &options.adapter)
    }
}
