//! The setters that `Config`, `ClientBuilder` and `RequestBuilder` share, each written once.
//!
//! `config_setters!` passes the list of setters to another macro. `define!` implements them on `Config`, and
//! `forward!` generates builder methods that call them on the builder's `config` field.

use std::sync::Arc;

use futures_util::FutureExt;
use http::header::AUTHORIZATION;

use super::edit::{bearer, parse_method};
use super::{Auth, Config, Installed, ProxyChoice, Setting, StatusCheck, headers};
use crate::config::credentials;
use crate::formats::jar::Cookies;
use crate::{ParamValue, Params, Result};

macro_rules! define {
    ($($(#[$meta:meta])* fn $name:ident($this:ident $(, $arg:ident: $type:ty)*) $body:block)*) => {$(
        $(#[$meta])*
        pub fn $name($this $(, $arg: $type)*) -> Self $body
    )*};
}

macro_rules! forward {
    ($($(#[$meta:meta])* fn $name:ident($this:ident $(, $arg:ident: $type:ty)*) $body:block)*) => {$(
        $(#[$meta])*
        #[allow(deprecated, reason = "a deprecated setter calls its twin")]
        pub fn $name(mut self $(, $arg: $type)*) -> Self {
            self.config = self.config.$name($($arg),*);
            self
        }
    )*};
}

/// The setters for options that can be set on both a client and a request.
macro_rules! config_setters {
    ($emit:ident) => { $emit! {
        /// Sets the base URL, to which relative request URLs are appended.
        ///
        /// Unlike `Url::join`, this keeps the base's path and query: `/users` on a base of
        /// `https://api.example.com/v1` requests `https://api.example.com/v1/users`. A malformed base URL is
        /// reported when a call uses it, not when the client is built.
        #[doc(alias = "baseURL")]
        fn base_url(self, url: impl AsRef<str>) {
            self.edit(|options| {
                options.base_url = Setting::Set(url.as_ref().trim().into());
                if credentials::in_base_url(options).is_some() {
                    options.override_layers(None);
                }
            })
        }

        /// Sets whether a request may use an absolute URL in place of the base URL. The default is `true`.
        ///
        /// With `false`, a call to an absolute URL fails. Redirects to other origins are still followed, and
        /// `..` in a relative URL can still leave the base's path.
        fn allow_absolute_urls(self, allow: bool) {
            self.set(|options| &mut options.allow_absolute_urls, allow)
        }

        /// With `true`, a call fails if its URL, or that of a redirect, is not HTTPS. The default is `false`.
        fn https_only(self, on: bool) {
            self.set(|options| &mut options.https_only, on)
        }

        /// Sets the HTTP method. The name is converted to upper case. The default is GET.
        fn method(self, method: impl AsRef<str>) {
            self.try_edit(|config| {
                config.method = Some(parse_method(method.as_ref())?);
                Ok(())
            })
        }

        /// Declares whether the request is safe to send twice. By default this depends on its HTTP method.
        ///
        /// With `true`, a POST that only reads, such as a search, is treated like a GET: it can be retried,
        /// or hedged (sent again while the first response is slow). With `false`, not even a GET is sent
        /// again.
        fn idempotent(self, is_idempotent: bool) {
            self.set(|options| &mut options.idempotent, is_idempotent)
        }

        /// Sets a header, replacing any earlier or default value of that header.
        ///
        /// Names are case-insensitive. White space around the value is trimmed, and a line break inside it is
        /// an error.
        fn header(self, name: impl AsRef<str>, value: impl crate::IntoHeaderValue) {
            self.try_edit(|config| {
                let name = headers::name(name)?;
                let value = headers::value(&name, value)?;
                config.put_header(None, name, Some(value))
            })
        }

        /// Adds a value to a header, keeping the values already set on this builder or config.
        ///
        /// As with [`header`](Self::header), a value inherited from the client's defaults is replaced.
        fn append_header(self, name: impl AsRef<str>, value: impl crate::IntoHeaderValue) {
            self.try_edit(|config| {
                let name = headers::name(name)?;
                let value = headers::value(&name, value)?;
                config.add_header(name, value)
            })
        }

        /// Sets the `User-Agent` header.
        fn user_agent(self, value: impl crate::IntoHeaderValue) {
            self.header(http::header::USER_AGENT, value)
        }

        /// Sets a header only for requests with the given method, like axios's `headers.post`.
        ///
        /// The method name `common` matches every method.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// let api = api.create().header_for("post", "x-confirm", "1").build()?;
        /// # Ok(()) }
        /// ```
        fn header_for(
            self,
            method: impl AsRef<str>,
            name: impl AsRef<str>,
            value: impl crate::IntoHeaderValue
        ) {
            self.try_edit(|config| {
                let name = headers::name(name)?;
                let value = headers::value(&name, value)?;
                if method.as_ref().trim().eq_ignore_ascii_case("common") {
                    return config.put_common_header(name, value);
                }
                config.put_header(Some(parse_method(method.as_ref())?), name, Some(value))
            })
        }

        /// Sets all the headers in a `HeaderMap`, including those with several values.
        #[doc(alias = "default_headers")]
        fn headers(self, headers: &crate::HeaderMap) {
            self.try_edit(|config| config.put_headers(headers))
        }

        /// Removes a header, even one from the client's defaults or a built-in one such as `User-Agent`.
        fn remove_header(self, name: impl AsRef<str>) {
            self.try_edit(|config| config.put_header(None, headers::name(name)?, None))
        }

        /// Marks headers as credentials, so that they are treated like `Authorization`.
        ///
        /// A redirect to another origin removes these headers. If they are defaults of a client that has a
        /// base URL, they are sent only to that URL's origin. Use this for API keys in custom headers.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/export").header("x-api-key", "secret").sensitive_headers(["x-api-key"]).await?;
        /// # Ok(()) }
        /// ```
        fn sensitive_headers(self, names: impl IntoIterator<Item = impl AsRef<str>>) {
            self.try_edit(|config| {
                let names = names.into_iter().map(headers::name).collect::<Result<Vec<_>>>()?;
                config.options().sensitive_headers.extend(names);
                Ok(())
            })
        }

        /// Sets query parameters from a struct, a map or a list of pairs.
        ///
        /// Each parameter replaces an earlier or default one with the same name, and a value of `None`
        /// removes it. To add to earlier values instead, use [`query`](Self::query).
        /// [`Params`](crate::Params) describes how values are ordered and converted.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/users").params(&[("page", 2), ("per_page", 50)]).await?;
        /// # Ok(()) }
        /// ```
        fn params(self, params: &(impl serde::Serialize + ?Sized)) {
            self.try_edit(|config| {
                config.options().params.extend(Params::new(params)?);
                Ok(())
            })
        }

        /// Sets one query parameter, replacing any with the same name. A value of `None` removes it.
        fn param(self, name: impl Into<String>, value: impl serde::Serialize) {
            self.put(|options| &mut options.params, name.into(), ParamValue::new("params", &value))
        }

        /// Adds a query parameter, keeping those of the same name on this builder or config.
        ///
        /// Use this to repeat a name, as in `id=1&id=2`. A parameter of that name in the client's defaults is
        /// replaced.
        fn append_param(self, name: impl Into<String>, value: impl serde::Serialize) {
            self.try_edit(|config| {
                let value = ParamValue::new("params", &value)?;
                config.options().params.append(name.into(), value);
                Ok(())
            })
        }

        /// Appends query parameters from a struct, a map or a list of pairs, like reqwest's `query`.
        ///
        /// Each is added as by [`append_param`](Self::append_param), so a name may repeat. A value of `None`
        /// is skipped.
        fn query(self, params: &(impl serde::Serialize + ?Sized)) {
            self.try_edit(|config| {
                for (name, value) in Params::new(params)?.iter() {
                    config.options().params.append(name.to_owned(), value.into_owned());
                }
                Ok(())
            })
        }

        /// Replaces the placeholder `{name}` in the URL's path with a value.
        ///
        /// The value is percent-encoded, slashes included, so it stays within one path segment. A placeholder
        /// written as `{*name}` keeps slashes and can span several segments.
        ///
        /// To prevent path traversal, the call fails if a value would produce a segment that is empty, `.` or
        /// `..`.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/users/{name}/files/{*path}").path_param("name", "a/b").path_param("path", "c/d").await?;
        /// # Ok(()) }
        /// ```
        fn path_param(self, name: impl Into<String>, value: impl serde::Serialize) {
            let value = ParamValue::new("pathParams", &value);
            self.put(|options| &mut options.path_params, name.into(), value)
        }

        /// Sets how query parameters are serialized, in particular lists and nested values.
        ///
        /// The default is [`ParamsFormat::classic`](crate::ParamsFormat::classic).
        #[doc(alias = "paramsSerializer")]
        fn params_format(self, format: crate::ParamsFormat) {
            self.set(|options| &mut options.params_format, format)
        }

        /// Sets how lists and nested values are named in a URL-encoded or multipart form.
        ///
        /// By default they are named like `tags[]` and `owner[name]`.
        #[doc(alias = "formSerializer")]
        fn form_format(self, format: crate::ParamsFormat) {
            self.set(|options| &mut options.form_format, format)
        }

        /// Sends a user name and password with HTTP Basic authentication.
        ///
        /// This takes precedence over an `Authorization` header set with `header` on the same builder or
        /// config.
        #[doc(alias = "auth")]
        fn basic_auth(self, username: impl Into<String>, password: impl Into<String>) {
            self.edit(|options| {
                options.auth = Setting::Set(Auth::new(username.into(), password.into()));
                options.override_layers(None);
            })
        }

        /// Sends the header `Authorization: Bearer <token>`.
        fn bearer_auth(self, token: impl AsRef<str>) {
            self.try_edit(|config| {
                let value = bearer(token.as_ref())?;
                config.options().auth = Setting::Inherited;
                config.put_header(None, AUTHORIZATION, Some(value))
            })
        }

        /// Sets a timeout for sending the request and receiving the response. By default there is none, and
        /// zero also means none.
        ///
        /// The timeout covers all redirects and retries, and reading a buffered response body. For a streamed
        /// response it covers the wait for the response headers, and then each wait for a chunk unless
        /// `stall_timeout` is set.
        ///
        /// Time spent in interceptors, or waiting for the rate limit or in the download queue, does not
        /// count. To limit everything, as reqwest's `timeout` does, use
        /// [`total_timeout`](Self::total_timeout).
        fn timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.timeout, limit)
        }

        /// Sets a deadline for the whole call, from its first poll to the last byte of the response.
        ///
        /// This includes interceptors, queues, retries, streams and downloads. For a WebSocket or another
        /// upgrade it covers only the handshake. By default there is no deadline, and zero also means none.
        #[doc(alias = "deadline")]
        fn total_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.total_timeout, limit)
        }

        /// Sets how long a call can go without progress before it times out. By default there is no limit,
        /// and zero also means no limit.
        ///
        /// This applies while connecting, uploading, waiting for the response headers and reading the body. A
        /// slow transfer does not time out as long as it makes progress, and time spent in a queue does not
        /// count.
        #[doc(alias = "write_timeout", alias = "idle_timeout")]
        fn stall_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.stall_timeout, limit)
        }

        /// Sets the message of timeout errors. The connect and token refresh timeouts keep their usual
        /// messages.
        fn timeout_error_message(self, message: impl AsRef<str>) {
            self.set(|options| &mut options.timeout_error_message, message.as_ref().into())
        }

        /// Sets how long to wait for each chunk of the response body. Zero means no timeout.
        ///
        /// If neither this nor `stall_timeout` is set, a streamed response uses `timeout` for each chunk.
        #[deprecated = "use `stall_timeout`: unlike reqwest's `read_timeout`, this does not bound the wait for the response head"]
        fn read_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.read_timeout, limit)
        }

        /// Sets which response statuses count as success. The default is 200 to 299.
        ///
        /// Any other status makes the call return an error, which contains the response.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// let user = api.get("/users/7").validate_status(|status| status.is_success() || status == 404).await?;
        /// # Ok(()) }
        /// ```
        #[doc(alias = "validateStatus")]
        fn validate_status(
            self,
            accepts: impl Fn(crate::StatusCode) -> bool + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            let check = StatusCheck::Function(Arc::new(accepts));
            self.set(|options| &mut options.validate_status, check)
        }

        /// Adds details to error messages, for use in development. The default is `false`.
        ///
        /// Errors then show the full URL, the start of the response body, and any JSON value that failed to
        /// deserialize. All of these may contain secrets. Headers and passwords stay hidden.
        fn verbose_errors(self, on: bool) {
            self.set(|options| &mut options.verbose_errors, on)
        }

        /// Sets how [`Response::data`](crate::Response::data) interprets the body.
        ///
        /// By default it is parsed as JSON if possible, and is otherwise text.
        #[doc(alias = "responseType")]
        fn response_type(self, kind: crate::ResponseType) {
            self.set(|options| &mut options.response_type, kind)
        }

        /// Sets the character encoding of the response text, such as `latin1`, overriding the response's
        /// `charset`.
        fn response_encoding(self, label: impl AsRef<str>) {
            self.try_edit(|config| {
                let label = crate::message::response::encoding_label(label.as_ref())?;
                config.options().response_encoding = Setting::Set(label.into());
                Ok(())
            })
        }

        /// Adds a function that transforms the encoded request body and the headers before they are sent.
        ///
        /// Transforms added to the same builder or config run in order. Together they **replace** any
        /// inherited transforms: a request's replace its client's, a child client's replace its parent's, and
        /// those passed to `update_defaults` replace the client's current ones. Only a transform that an
        /// interceptor adds is appended to those already in effect.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.post("/notes")
        ///     .body("hello")
        ///     .transform_request(|body, headers| {
        ///         headers.insert("x-size", body.length().unwrap_or(0).into());
        ///         Ok(body)
        ///     })
        ///     .await?;
        /// # Ok(()) }
        /// ```
        #[doc(alias = "transformRequest")]
        fn transform_request(
            self,
            step: impl Fn(crate::Body, &mut crate::HeaderMap) -> crate::Result<crate::Body>
                + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.transform_request.push(Arc::new(step)))
        }

        /// Adds a function that transforms a buffered response body, whatever the response's status.
        ///
        /// As with [`transform_request`](Self::transform_request), transforms set on a request, on a child
        /// client or through `update_defaults` **replace** the inherited ones. Only a transform that an
        /// interceptor adds is appended to those already in effect.
        #[doc(alias = "transformResponse")]
        fn transform_response(
            self,
            step: impl Fn(crate::Bytes, &mut crate::HeaderMap) -> crate::Result<crate::Bytes>
                + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.transform_response.push(Arc::new(step)))
        }

        /// Sets the maximum number of redirects to follow. The default is 21. A redirect beyond the limit
        /// fails the call.
        ///
        /// With 0, redirects are not followed. The 3xx status then fails the default
        /// [`validate_status`](Self::validate_status), so the call returns an `Err` that contains the
        /// response. To get it as `Ok`, also set `validate_status(|status| status.as_u16() < 400)`.
        #[doc(alias = "redirect", alias = "maxRedirects")]
        fn max_redirects(self, count: usize) {
            self.set(|options| &mut options.max_redirects, count)
        }

        /// Sets a callback that runs before each redirect is followed.
        ///
        /// The callback can edit the next request, stop at this redirect, or return an error to fail the
        /// call. See [`Redirect`](crate::Redirect). A redirect that is stopped becomes the response, so its
        /// 3xx status is an error unless `validate_status` accepts it.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/export")
        ///     .before_redirect(|redirect| {
        ///         if redirect.request().url().path() == "/login" {
        ///             return Err(axios::Error::custom("the session has ended"));
        ///         }
        ///         Ok(())
        ///     })
        ///     .await?;
        /// # Ok(()) }
        /// ```
        fn before_redirect(
            self,
            hook: impl Fn(&mut crate::Redirect) -> crate::Result<()>
                + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.before_redirect = Setting::Set(Arc::new(hook)))
        }

        /// Sets whether responses are decompressed. The default is `true`.
        ///
        /// With `false`, no `Accept-Encoding` header is added, and a compressed body is returned as it was
        /// received.
        #[doc(alias = "gzip", alias = "no_gzip")]
        fn decompress(self, on: bool) {
            self.set(|options| &mut options.decompress, on)
        }

        /// Compresses the request body with gzip, and sets `Content-Encoding`. Many servers do not accept this.
        ///
        /// A file, a stream or a multipart form is compressed as it is sent, with chunked encoding. A body that
        /// is empty, or that already has a `Content-Encoding`, is sent unchanged.
        ///
        /// Layers, `max_body_length`, upload progress and `MockAdapter`'s body matchers see the compressed
        /// bytes. A layer that replaces the body with an uncompressed one must remove `Content-Encoding`.
        #[cfg(all(feature = "gzip", not(target_arch = "wasm32")))]
        #[doc(alias = "gzip_body")]
        fn compress_body(self, on: bool) {
            let compress: super::options::Compress = crate::formats::coding::gzip::compress;
            self.edit(|options| options.compress_body = on.then_some(compress).into())
        }

        /// Sets the maximum size of the response body in bytes, after decompression. `None` removes the
        /// limit.
        ///
        /// The default is 256 MiB for a buffered body, and no limit for a stream.
        fn max_content_length(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_content_length, bytes.into().unwrap_or(u64::MAX))
        }

        /// Sets the maximum size of the request body in bytes. The default, `None`, is no limit.
        fn max_body_length(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_body_length, bytes.into().unwrap_or(u64::MAX))
        }

        /// Sets the maximum size of one server-sent event (SSE) or NDJSON line, in bytes.
        ///
        /// The default is 16 MiB. `None` removes the limit.
        fn max_event_size(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_event_size, bytes.into().unwrap_or(u64::MAX))
        }

        /// Sets the maximum nesting depth of query parameters.
        ///
        /// The default is 100. A depth over 255 is always an error.
        fn max_params_depth(self, depth: usize) {
            self.set(|options| &mut options.max_params_depth, depth)
        }

        /// Sets how many encodings a response may list in `Content-Encoding`, as in `gzip, br`. The default
        /// is 4.
        fn max_content_codings(self, count: usize) {
            self.set(|options| &mut options.max_content_codings, count)
        }

        /// Limits upload and download bandwidth, in bytes per second. `None` or 0 means no limit.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/video").max_rate(None, 500_000).await?;
        /// # Ok(()) }
        /// ```
        fn max_rate(self, upload: impl Into<Option<u64>>, download: impl Into<Option<u64>>) {
            self.edit(|options| {
                options.max_upload_rate = upload.into().into();
                options.max_download_rate = download.into().into();
            })
        }

        /// Sets a callback that reports how much of the request body has been sent.
        ///
        /// Events count bytes on the wire, and are at least 100 ms apart except for the last, which reports
        /// completion. No event follows the completion event, even if a retry or a redirect sends the body
        /// again.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.put("/backup").body(vec![0; 1 << 20]).on_upload_progress(|sent| println!("{}", sent.loaded())).await?;
        /// # Ok(()) }
        /// ```
        #[doc(alias = "onUploadProgress")]
        fn on_upload_progress(
            self,
            report: impl Fn(crate::Progress) + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.on_upload_progress = Setting::Set(Arc::new(report)))
        }

        /// Sets a callback that reports how much of the response body has been received.
        ///
        /// The callback runs only for a response whose status `validate_status` accepts.
        #[doc(alias = "onDownloadProgress")]
        fn on_download_progress(
            self,
            report: impl Fn(crate::Progress) + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.on_download_progress = Setting::Set(Arc::new(report)))
        }

        /// Cancels the call when `token` is cancelled. The call then fails with `ERR_CANCELED`.
        ///
        /// This replaces any inherited token. To keep both, use a [`child`](crate::CancelToken::child) of
        /// that token.
        #[doc(alias = "cancelToken")]
        fn cancel_token(self, token: &crate::CancelToken) {
            self.set(|options| &mut options.cancel_token, token.clone())
        }

        /// Cancels the call when the future `signal` completes.
        ///
        /// The call then fails with `ERR_CANCELED`.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// # let shutdown = std::future::pending::<()>();
        /// api.get("/report").signal(shutdown).await?;
        /// # Ok(()) }
        /// ```
        fn signal(self, signal: impl Future + crate::MaybeSend + 'static) {
            let shared = signal.map(drop).shared();
            let fired = move || Box::pin(shared.clone()) as crate::BoxFuture<'static, ()>;
            self.edit(|options| options.signal = Setting::Set(Arc::new(fired)))
        }

        /// Cancels the call when the browser's `AbortSignal` fires.
        #[cfg(target_arch = "wasm32")]
        fn abort_signal(self, signal: &web_sys::AbortSignal) {
            let signal = signal.clone();
            let aborted = move || crate::message::browser::aborted(signal.clone());
            self.edit(|options| options.signal = Setting::Set(Arc::new(aborted)))
        }

        /// Tags the call, so that [`Client::cancel_tag`](crate::Client::cancel_tag) can cancel it.
        fn tag(self, tag: impl AsRef<str>) {
            self.edit(|options| options.tags.push(tag.as_ref().into()))
        }

        /// Sends requests through a proxy, given as a [`Proxy`](crate::Proxy) or as a URL.
        ///
        /// The call fails if the URL is malformed, or if the adapter does not support proxies.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/users").proxy("socks5h://user:password@proxy.example.com:1080").await?;
        /// # Ok(()) }
        /// ```
        fn proxy(self, proxy: impl TryInto<crate::Proxy, Error: Into<crate::Error>>) {
            self.try_edit(|config| {
                let proxy = proxy.try_into().map_err(Into::into)?;
                proxy.check_headers()?;
                config.options().proxy = Setting::Set(ProxyChoice::Through(proxy));
                Ok(())
            })
        }

        /// Connects directly, ignoring any proxy in the client's defaults or in environment variables.
        fn no_proxy(self) {
            self.set(|options| &mut options.proxy, ProxyChoice::Direct)
        }

        /// Connects to a Unix socket instead of the URL's host.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.get("/containers/json").socket_path("/var/run/docker.sock").await?;
        /// # Ok(()) }
        /// ```
        #[doc(alias = "unix_socket", alias = "socketPath")]
        fn socket_path(self, path: impl Into<std::path::PathBuf>) {
            self.set(|options| &mut options.socket_path, path.into())
        }

        /// Turns the client's cookie jar on or off. Except on wasm32, this needs the `cookies` feature.
        ///
        /// A browser always uses its own cookie jar. There, `true` turns on
        /// [`with_credentials`](Self::with_credentials).
        #[doc(alias = "cookie_store")]
        fn cookies(self, on: bool) {
            self.set(|options| &mut options.cookies, if on { Cookies::On } else { Cookies::Off })
        }

        /// Stores cookies in the given jar, and sends them from it. Several clients can share one jar.
        ///
        /// Requires the `cookies` feature.
        #[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
        #[doc(alias = "cookie_provider")]
        fn cookie_jar(self, jar: &crate::CookieJar) {
            self.set(|options| &mut options.cookies, Cookies::In(jar.clone()))
        }

        /// Sets whether a browser sends its cookies with cross-origin requests.
        ///
        /// The default is the value of [`cookies`](Self::cookies). This option has no effect outside wasm32.
        #[doc(alias = "withCredentials")]
        fn with_credentials(self, on: bool) {
            self.set(|options| &mut options.with_credentials, on)
        }

        /// Sets where the XSRF (CSRF) token header is sent: to every origin with `true`, and to none with
        /// `false`.
        ///
        /// By default the header is sent only with same-origin requests.
        fn with_xsrf_token(self, on: bool) {
            self.set(|options| &mut options.with_xsrf_token, on)
        }

        /// Sets the name of the cookie that the XSRF token is read from. The default is `XSRF-TOKEN`.
        fn xsrf_cookie_name(self, name: impl AsRef<str>) {
            self.set(|options| &mut options.xsrf_cookie_name, name.as_ref().into())
        }

        /// Sets the name of the header that the XSRF token is sent in. The default is `X-XSRF-TOKEN`.
        fn xsrf_header_name(self, name: impl AsRef<str>) {
            self.try_edit(|config| {
                config.options().xsrf_header_name = Setting::Set(headers::name(name)?);
                Ok(())
            })
        }

        /// Adds a layer: middleware that runs around a whole call, including its retries and redirects.
        ///
        /// A request passes through layers in the order they were added, and then through the built-in ones
        /// such as retry.
        #[doc(alias = "middleware")]
        fn layer(self, layer: impl crate::extend::Layer) {
            self.edit(|options| options.layers.push(Installed::layer(layer)))
        }

        /// Adds a hop layer: middleware that runs around each request on the wire, including each redirect
        /// and retry.
        ///
        /// A request passes through hop layers in the order they were added.
        fn hop_layer(self, layer: impl crate::extend::HopLayer) {
            self.edit(|options| options.hop_layers.push(Installed::hop_layer(layer)))
        }

        /// Sets the adapter: the back end that sends each request, such as a `HyperAdapter` or a
        /// `MockAdapter`.
        #[doc(alias = "httpAgent")]
        fn adapter(self, adapter: impl crate::adapter::Adapter) {
            self.edit(|options| options.adapter = Setting::Set(Arc::new(adapter)))
        }

        /// Attaches a named value for interceptors to read with `get_custom`. It is not sent to the server.
        ///
        /// In a JSON config, these values are under the key `"custom"`.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// api.interceptors().request().add(|config| match config.get_custom("quiet") {
        ///     Some(true) => Ok(config),
        ///     _ => Ok(config.header("x-notify", "1")),
        /// });
        /// api.post("/users").custom("quiet", true).await?;
        /// # Ok(()) }
        /// ```
        fn custom(self, name: impl Into<String>, value: impl serde::Serialize) {
            self.put(|options| &mut options.custom, name.into(), ParamValue::new("custom", &value))
        }

        /// Attaches a typed value for interceptors to read with `get_extension`. It is not sent to the
        /// server.
        ///
        /// As in `http::Extensions`, a value replaces an earlier one of the same type.
        ///
        /// ```
        /// # use axios_core as axios;
        /// # async fn example(api: axios::Client) -> axios::Result<()> {
        /// struct Tenant(&'static str);
        ///
        /// api.interceptors().request().add(|config| match config.get_extension() {
        ///     Some(&Tenant(name)) => Ok(config.header("x-tenant", name)),
        ///     None => Ok(config),
        /// });
        /// api.get("/users").extension(Tenant("acme")).await?;
        /// # Ok(()) }
        /// ```
        fn extension(self, value: impl std::any::Any + crate::MaybeSend + crate::MaybeSync) {
            self.edit(|options| options.set_extension(Arc::new(value)))
        }
    }};
}

impl Config {
    config_setters!(define);
}
