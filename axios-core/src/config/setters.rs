//! Each setter, written once.
//!
//! `config_setters!` hands the list to a macro: `define!` gives `Config` the bodies, and
//! `forward!` gives a builder with a `config` field methods that call them.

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

/// The options that both a client and a request have.
macro_rules! config_setters {
    ($emit:ident) => { $emit! {
        /// Sets the URL that relative URLs are joined to. It keeps its path and its query.
        #[doc(alias = "baseURL")]
        fn base_url(self, url: impl AsRef<str>) {
            self.edit(|options| {
                options.base_url = Setting::Set(url.as_ref().trim().into());
                if credentials::in_base_url(options).is_some() {
                    options.override_layers(None);
                }
            })
        }

        /// With `false`, an absolute URL is refused instead of replacing the base.
        fn allow_absolute_urls(self, allow: bool) {
            self.set(|options| &mut options.allow_absolute_urls, allow)
        }

        /// Refuses any request that is not HTTPS, after a redirect too.
        fn https_only(self, on: bool) {
            self.set(|options| &mut options.https_only, on)
        }

        /// Sets the method, given in any case. It is GET otherwise.
        fn method(self, method: impl AsRef<str>) {
            self.try_edit(|config| {
                config.method = Some(parse_method(method.as_ref())?);
                Ok(())
            })
        }

        /// Says whether the request is safe to send twice, whatever its method. With `true`, a POST that
        /// only reads is retried and hedged as a GET is. With `false`, not even a GET is sent again.
        fn idempotent(self, is_idempotent: bool) {
            self.set(|options| &mut options.idempotent, is_idempotent)
        }

        /// Sets a header, replacing any of that name.
        fn header(self, name: impl AsRef<str>, value: impl crate::IntoHeaderValue) {
            self.try_edit(|config| {
                let name = headers::name(name)?;
                let value = headers::value(&name, value)?;
                config.put_header(None, name, Some(value))
            })
        }

        /// Adds a header beside any of that name here. As with `header`, a default one is replaced.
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

        /// Sets a header for one method only, like axios's `headers.post`. `common` stands for every method.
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

        /// Sets every header of a map, repeated ones included.
        #[doc(alias = "default_headers")]
        fn headers(self, headers: &crate::HeaderMap) {
            self.try_edit(|config| config.put_headers(headers))
        }

        /// Removes a header, even a default or built-in one.
        fn remove_header(self, name: impl AsRef<str>) {
            self.try_edit(|config| config.put_header(None, headers::name(name)?, None))
        }

        /// Names headers that, like `Authorization`, never go to another origin.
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

        /// Adds query params from a struct, a map or a list of pairs. Each replaces an earlier
        /// one of its name, and `None` removes it.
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

        /// Sets one query param. `None` removes it.
        fn param(self, name: impl Into<String>, value: impl serde::Serialize) {
            self.put(|options| &mut options.params, name.into(), ParamValue::new("params", &value))
        }

        /// Adds a query param beside any of that name here, as in `id=1&id=2`.
        fn append_param(self, name: impl Into<String>, value: impl serde::Serialize) {
            self.try_edit(|config| {
                let value = ParamValue::new("params", &value)?;
                config.options().params.append(name.into(), value);
                Ok(())
            })
        }

        /// Adds each of these params as [`append_param`](Self::append_param) does, so a name may repeat. It
        /// takes a struct, a map or a list of pairs, and skips a `None`, as reqwest's `query` does.
        fn query(self, params: &(impl serde::Serialize + ?Sized)) {
            self.try_edit(|config| {
                for (name, value) in Params::new(params)?.iter() {
                    config.options().params.append(name.to_owned(), value.into_owned());
                }
                Ok(())
            })
        }

        /// Fills `{name}` in the URL's path. The value is escaped and cannot leave its segment.
        /// For `{*name}` it may hold slashes, and cannot lead above where it stands.
        ///
        /// A value that would make its segment empty, `.` or `..` fails the call.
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

        /// Sets how params become a query string.
        #[doc(alias = "paramsSerializer")]
        fn params_format(self, format: crate::ParamsFormat) {
            self.set(|options| &mut options.params_format, format)
        }

        /// Sets how nested values are named in a URL-encoded or a multipart form.
        #[doc(alias = "formSerializer")]
        fn form_format(self, format: crate::ParamsFormat) {
            self.set(|options| &mut options.form_format, format)
        }

        /// Sends basic credentials. They beat an `Authorization` header set beside them.
        #[doc(alias = "auth")]
        fn basic_auth(self, username: impl Into<String>, password: impl Into<String>) {
            self.edit(|options| {
                options.auth = Setting::Set(Auth::new(username.into(), password.into()));
                options.override_layers(None);
            })
        }

        /// Sends `Authorization: Bearer <token>`.
        fn bearer_auth(self, token: impl AsRef<str>) {
            self.try_edit(|config| {
                let value = bearer(token.as_ref())?;
                config.options().auth = Setting::Inherited;
                config.put_header(None, AUTHORIZATION, Some(value))
            })
        }

        /// Bounds the exchange with the server: hops, retries and a buffered body. It leaves out
        /// interceptors and the wait for a rate limit. Zero means none.
        fn timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.timeout, limit)
        }

        /// Bounds the whole call, from its first poll to its last byte: interceptors, queues, retries,
        /// streams and downloads. Of a WebSocket or an upgrade it bounds the handshake. Zero means none.
        #[doc(alias = "deadline")]
        fn total_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.total_timeout, limit)
        }

        /// Bounds any period without progress: connecting, a blocked upload, the wait for the head, and the
        /// body. A slow transfer that keeps moving never trips it, nor does a wait in a queue. Zero
        /// means none.
        #[doc(alias = "write_timeout", alias = "idle_timeout")]
        fn stall_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.stall_timeout, limit)
        }

        /// Replaces the message of a timeout. Those of connecting and of a token refresh keep their own.
        fn timeout_error_message(self, message: impl AsRef<str>) {
            self.set(|options| &mut options.timeout_error_message, message.as_ref().into())
        }

        /// Bounds each silence in the response body. A stream uses `timeout` for this unless
        /// it or `stall_timeout` is set. Zero means none.
        #[deprecated = "use `stall_timeout`: unlike reqwest's `read_timeout`, this does not bound the wait for the response head"]
        fn read_timeout(self, limit: std::time::Duration) {
            self.set(|options| &mut options.read_timeout, limit)
        }

        /// Decides which statuses succeed. By default those are 200 to 299.
        ///
        /// Any other is an error that keeps its response.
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

        /// For development: errors show the whole URL, the start of the response's body and the JSON
        /// value that did not fit. Those may be secret. Headers and passwords stay hidden.
        fn verbose_errors(self, on: bool) {
            self.set(|options| &mut options.verbose_errors, on)
        }

        /// Sets what `Response::data` makes of the body.
        #[doc(alias = "responseType")]
        fn response_type(self, kind: crate::ResponseType) {
            self.set(|options| &mut options.response_type, kind)
        }

        /// Decodes text by this label, such as `latin1`, whatever the response's `charset` says.
        fn response_encoding(self, label: impl AsRef<str>) {
            self.try_edit(|config| {
                let label = crate::message::response::encoding_label(label.as_ref())?;
                config.options().response_encoding = Setting::Set(label.into());
                Ok(())
            })
        }

        /// Adds a step that rewrites the encoded body and the headers before sending.
        /// A request's chain replaces the client's, and an interceptor adds to the one in force.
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

        /// Adds a step that rewrites a buffered response body, on failing statuses too.
        /// A request's chain replaces the client's, and an interceptor adds to the one in force.
        #[doc(alias = "transformResponse")]
        fn transform_response(
            self,
            step: impl Fn(crate::Bytes, &mut crate::HeaderMap) -> crate::Result<crate::Bytes>
                + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.transform_response.push(Arc::new(step)))
        }

        /// Sets how many redirects are followed; 21 by default. With 0 a redirect is the response.
        #[doc(alias = "redirect", alias = "maxRedirects")]
        fn max_redirects(self, count: usize) {
            self.set(|options| &mut options.max_redirects, count)
        }

        /// Calls a hook before each redirect is followed. It may edit or stop the hop.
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

        /// With `false`, compressed bodies are neither asked for nor decoded.
        #[doc(alias = "gzip", alias = "no_gzip")]
        fn decompress(self, on: bool) {
            self.set(|options| &mut options.decompress, on)
        }

        /// Compresses the request's body with gzip, and sets `Content-Encoding`. Many servers do not accept that.
        ///
        /// A file, a stream or a multipart form is compressed as it is sent, in chunks. A body that is empty, or that
        /// already has a `Content-Encoding`, is sent as it is. Layers, `max_body_length` and upload progress see the
        /// compressed bytes, so a layer that sets a plain body must remove the header.
        #[cfg(all(feature = "gzip", not(target_arch = "wasm32")))]
        #[doc(alias = "gzip_body")]
        fn compress_body(self, on: bool) {
            let compress: super::options::Compress = crate::formats::coding::gzip::compress;
            self.edit(|options| options.compress_body = on.then_some(compress).into())
        }

        /// Limits the decoded response body; `None` lifts the limit. By default a buffered body
        /// may have 256 MiB and a stream any size.
        fn max_content_length(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_content_length, bytes.into().unwrap_or(u64::MAX))
        }

        /// Limits the request body; `None`, the default, lifts the limit.
        fn max_body_length(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_body_length, bytes.into().unwrap_or(u64::MAX))
        }

        /// Limits one server-sent event or NDJSON line; 16 MiB by default.
        fn max_event_size(self, bytes: impl Into<Option<u64>>) {
            self.set(|options| &mut options.max_event_size, bytes.into().unwrap_or(u64::MAX))
        }

        /// Limits how deep params may nest; 100 by default, and never more than 255.
        fn max_params_depth(self, depth: usize) {
            self.set(|options| &mut options.max_params_depth, depth)
        }

        /// Limits how many content codings may be stacked; 4 by default.
        fn max_content_codings(self, count: usize) {
            self.set(|options| &mut options.max_content_codings, count)
        }

        /// Limits uploading and downloading, in bytes a second. `None` or 0 means no limit.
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

        /// Reports how much of the request body has been sent.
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

        /// Reports how much of an accepted response's body has arrived.
        #[doc(alias = "onDownloadProgress")]
        fn on_download_progress(
            self,
            report: impl Fn(crate::Progress) + crate::MaybeSend + crate::MaybeSync + 'static
        ) {
            self.edit(|options| options.on_download_progress = Setting::Set(Arc::new(report)))
        }

        /// Cancels the call when the token is cancelled.
        #[doc(alias = "cancelToken")]
        fn cancel_token(self, token: &crate::CancelToken) {
            self.set(|options| &mut options.cancel_token, token.clone())
        }

        /// Cancels the call when a future completes.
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

        /// Adds a tag by which `Client::cancel_tag` can cancel the call.
        fn tag(self, tag: impl AsRef<str>) {
            self.edit(|options| options.tags.push(tag.as_ref().into()))
        }

        /// Sends through a [`Proxy`](crate::Proxy), or one given as a URL.
        ///
        /// A malformed URL fails the call, as does an adapter that has no proxies.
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

        /// Uses no proxy, whatever the defaults or the environment say.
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

        /// Keeps cookies in the client's own jar. Natively this needs the feature `cookies`.
        /// A browser has its own jar, and there this turns `with_credentials` on.
        #[doc(alias = "cookie_store")]
        fn cookies(self, on: bool) {
            self.set(|options| &mut options.cookies, if on { Cookies::On } else { Cookies::Off })
        }

        /// Keeps cookies in this jar, which other clients may share.
        ///
        /// It needs the feature `cookies`.
        #[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
        #[doc(alias = "cookie_provider")]
        fn cookie_jar(self, jar: &crate::CookieJar) {
            self.set(|options| &mut options.cookies, Cookies::In(jar.clone()))
        }

        /// Has a browser send its cookies to other origins too.
        #[doc(alias = "withCredentials")]
        fn with_credentials(self, on: bool) {
            self.set(|options| &mut options.with_credentials, on)
        }

        /// Sends the XSRF header to every origin or to none, instead of to the same origin only.
        fn with_xsrf_token(self, on: bool) {
            self.set(|options| &mut options.with_xsrf_token, on)
        }

        /// Names the cookie that holds the XSRF token; `XSRF-TOKEN` by default.
        fn xsrf_cookie_name(self, name: impl AsRef<str>) {
            self.set(|options| &mut options.xsrf_cookie_name, name.as_ref().into())
        }

        /// Names the header that carries the XSRF token; `X-XSRF-TOKEN` by default.
        fn xsrf_header_name(self, name: impl AsRef<str>) {
            self.try_edit(|config| {
                config.options().xsrf_header_name = Setting::Set(headers::name(name)?);
                Ok(())
            })
        }

        /// Adds a layer, inside those added before and outside the built-in ones.
        #[doc(alias = "middleware")]
        fn layer(self, layer: impl crate::extend::Layer) {
            self.edit(|options| options.layers.push(Installed::layer(layer)))
        }

        /// Adds a hop layer, inside those added before.
        fn hop_layer(self, layer: impl crate::extend::HopLayer) {
            self.edit(|options| options.hop_layers.push(Installed::hop_layer(layer)))
        }

        /// Sets the adapter that moves the bytes.
        #[doc(alias = "httpAgent")]
        fn adapter(self, adapter: impl crate::adapter::Adapter) {
            self.edit(|options| options.adapter = Setting::Set(Arc::new(adapter)))
        }

        /// Sets a value of your own, as under `"custom"` in JSON, for interceptors to read.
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

        /// Attaches a value of your own, one of each type, for interceptors to read.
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
