use std::time::Duration;

use super::read::{POLICIES, RESPONSE_TYPES, header_scope};
use crate::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use crate::config::{Auth, Headers, Options, Setting, StatusCheck, headers};
use crate::cookie::Cookies;
use crate::layer::Retry;
use crate::params::Style;
use crate::redact::{self, HIDDEN};
use crate::{Config, Error, Indexes, Params, Proxy, ProxyChoice, ProxyProtocol, Result};

pub(super) fn whole(config: &Config) -> Result<ParamValue> {
    let writer = Writer::run(config, false);
    match writer.unwritable.first() {
        Some(key) => Err(Error::bad_option(key, "it has no JSON form")),
        None => Ok(Map(writer.out)),
    }
}

pub(super) fn redacted(config: &Config) -> ParamValue {
    Map(Writer::run(config, true).out)
}

struct Writer {
    out: Vec<(String, ParamValue)>,
    unwritable: Vec<&'static str>,
}

impl Writer {
    fn run(config: &Config, hide: bool) -> Self {
        let config = config.clone().flattened();
        let mut writer = Self { out: Vec::new(), unwritable: Vec::new() };
        if let Some(address) = &config.url {
            writer.put("url", Some(url(address, hide)));
        }
        if let Some(method) = &config.method {
            writer.put("method", Some(text(method.as_str().to_ascii_lowercase())));
        }
        if let Some(options) = config.own() {
            writer.private_options(options, hide);
            writer.plain_options(options);
            writer.unwritable_options(options);
        }
        if !config.data.is_absent() {
            let data = if hide { Some(text(HIDDEN)) } else { config.data.to_config_data() };
            writer.put("data", data);
        }
        writer
    }

    /// `None` is a value that JSON cannot hold.
    fn put(&mut self, key: &'static str, value: Option<ParamValue>) {
        match value {
            Some(value) => self.out.push((key.to_owned(), value)),
            None => self.unwritable.push(key),
        }
    }

    fn setting<T, V>(&mut self, key: &'static str, setting: &Setting<T>, write: impl Fn(&T) -> V)
    where
        V: Into<Option<ParamValue>>,
    {
        if let Some(value) = setting {
            self.put(key, value.as_ref().map_or(Some(Null), |value| write(value).into()));
        }
    }

    /// The options that may hold a secret.
    fn private_options(&mut self, it: &Options, hide: bool) {
        self.setting("baseURL", &it.base_url, |base| url(base, hide));
        if !it.headers.is_empty() {
            self.put("headers", header_layers(&it.headers, hide));
        }
        let keyed =
            [("params", &it.params), ("pathParams", &it.path_params), ("custom", &it.custom)];
        for (key, values) in keyed.into_iter().filter(|(_, values)| !values.is_unset()) {
            self.put(key, params(values, hide));
        }
        self.setting("auth", &it.auth, |it| auth(it, hide));
        self.setting("proxy", &it.proxy, |choice| match choice {
            ProxyChoice::Direct => Bool(false),
            ProxyChoice::Through(through) => proxy(through, hide),
        });
    }

    fn plain_options(&mut self, it: &Options) {
        let flag = |value: &bool| Bool(*value);
        let bytes = |value: &u64| limit(*value, u64::MAX);
        let count = |value: &usize| limit(*value, usize::MAX);
        self.setting("allowAbsoluteUrls", &it.allow_absolute_urls, flag);
        self.setting("paramsSerializer", &it.params_format, |format| params_format(&format.0));
        self.setting("timeout", &it.timeout, milliseconds);
        self.setting("timeoutErrorMessage", &it.timeout_error_message, |it| text(it));
        self.setting("readTimeout", &it.read_timeout, milliseconds);
        self.setting("validateStatus", &it.validate_status, |check| {
            matches!(check, StatusCheck::Any).then_some(Null)
        });
        self.setting("responseType", &it.response_type, |kind| name_of(RESPONSE_TYPES, kind));
        self.setting("responseEncoding", &it.response_encoding, |it| text(it));
        self.setting("maxRedirects", &it.max_redirects, count);
        self.setting("decompress", &it.decompress, flag);
        self.setting("maxContentLength", &it.max_content_length, bytes);
        self.setting("maxBodyLength", &it.max_body_length, bytes);
        self.setting("maxEventSize", &it.max_event_size, bytes);
        self.setting("maxParamsDepth", &it.max_params_depth, count);
        self.setting("maxContentCodings", &it.max_content_codings, count);
        if let (Some(upload), Some(download)) = (it.max_upload_rate, it.max_download_rate) {
            let rates =
                [upload, download].map(|rate| rate.map_or(Null, |it| Number(it.to_string())));
            self.put("maxRate", Some(List(rates.into())));
        }
        self.setting("socketPath", &it.socket_path, |path| path.to_str().map(text));
        self.setting("cookies", &it.cookies, |cookies| match cookies {
            Cookies::Off => Some(Bool(false)),
            other => matches!(other, Cookies::On).then_some(Bool(true)),
        });
        self.setting("withCredentials", &it.with_credentials, flag);
        self.setting("withXSRFToken", &it.with_xsrf_token, flag);
        self.setting("xsrfCookieName", &it.xsrf_cookie_name, |it| text(it));
        self.setting("xsrfHeaderName", &it.xsrf_header_name, |it| text(it));
        self.setting("retry", &it.retry, |it| retry(&it.settings));
        self.setting("duplicates", &it.duplicates, |it| {
            name_of(POLICIES, &it.settings.policy).filter(|_| it.settings.key.is_none())
        });
        if !it.sensitive_headers.is_empty() {
            self.put(
                "sensitiveHeaders",
                Some(List(it.sensitive_headers.iter().map(text).collect())),
            );
        }
        if !it.tags.is_empty() {
            self.put("tags", Some(List(it.tags.iter().map(text).collect())));
        }
    }

    fn unwritable_options(&mut self, it: &Options) {
        let set = [
            ("before_redirect", it.before_redirect.is_some()),
            ("cancel_token", it.cancel_token.is_some()),
            ("extension", !it.extensions.is_empty()),
            ("layer", !it.layers.is_empty()),
            ("on_download_progress", it.on_download_progress.is_some()),
            ("on_upload_progress", it.on_upload_progress.is_some()),
            ("signal", it.signal.is_some()),
            ("token_refresh", it.token_refresh.is_some()),
            ("transform_request", it.transform_request.is_some()),
            ("transform_response", it.transform_response.is_some()),
        ];
        self.unwritable.extend(set.iter().filter(|(_, set)| *set).map(|(key, _)| *key));
    }
}

fn text(text: impl AsRef<str>) -> ParamValue {
    Text(text.as_ref().to_owned())
}

fn object<const N: usize>(fields: [(&str, Option<ParamValue>); N]) -> ParamValue {
    Map(fields.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect())
}

fn url(url: &str, hide: bool) -> ParamValue {
    if hide { Text(redact::redact_url(url)) } else { text(url) }
}

fn limit<T: PartialEq + ToString>(value: T, none: T) -> ParamValue {
    Number(if value == none { "-1".to_owned() } else { value.to_string() })
}

fn milliseconds(duration: &Duration) -> ParamValue {
    let whole = u64::try_from(duration.as_millis()).unwrap_or(u64::MAX);
    let digits = format!("{whole}.{:06}", duration.subsec_nanos() % 1_000_000);
    Number(digits.trim_end_matches('0').trim_end_matches('.').to_owned())
}

fn name_of<T: PartialEq>(names: &[(&str, T)], value: &T) -> Option<ParamValue> {
    names.iter().find(|(_, known)| known == value).map(|(name, _)| text(name))
}

fn params(params: &Params, hide: bool) -> Option<ParamValue> {
    if hide {
        return Some(Map(params.iter().map(|(name, _)| (name.to_owned(), text(HIDDEN))).collect()));
    }
    let dropped_all = params.cleared && params.iter().next().is_none();
    Some(if dropped_all { Null } else { params.to_value() })
}

fn header_layers(headers: &Headers, hide: bool) -> Option<ParamValue> {
    let mut out = Vec::new();
    for (method, layer) in &headers.scoped {
        let scope = method.as_ref().map_or("common", |it| it.as_str()).to_ascii_lowercase();
        header_scope(&scope)?;
        out.push((scope, Map(header_layer(layer, hide)?)));
    }
    out.extend(header_layer(&headers.direct, hide)?);
    if headers.cleared && !hide {
        return out.is_empty().then_some(Null);
    }
    Some(Map(out))
}

fn header_layer(layer: &headers::Layer, hide: bool) -> Option<Vec<(String, ParamValue)>> {
    let entry = |name: &http::HeaderName| {
        let values = layer.get_all(name).iter().map(|value| match value {
            None => Some(Null),
            Some(value) if hide => Some(text(redact::header(name, value))),
            Some(value) => str::from_utf8(value.as_bytes()).ok().map(text),
        });
        let mut values = values.collect::<Option<Vec<_>>>()?;
        Some((name.to_string(), if values.len() == 1 { values.remove(0) } else { List(values) }))
    };
    layer.keys().map(entry).collect()
}

fn auth(auth: &Auth, hide: bool) -> ParamValue {
    let half =
        |value: &Option<String>| value.as_ref().map(|it| text(if hide { HIDDEN } else { it }));
    object([("username", half(&auth.username)), ("password", half(&auth.password))])
}

fn proxy(proxy: &Proxy, hide: bool) -> ParamValue {
    object([
        ("protocol", proxy.protocol.and_then(|it| name_of(&ProxyProtocol::NAMES, &it))),
        ("host", proxy.host.as_ref().map(text)),
        ("port", proxy.port.map(|port| Number(port.to_string()))),
        ("auth", proxy.auth.as_ref().map(|it| it.as_ref().map_or(Null, |it| auth(it, hide)))),
    ])
}

fn params_format(style: &Style) -> Option<ParamValue> {
    match style {
        Style::Classic => Some(text("classic")),
        Style::Comma => Some(text("comma")),
        Style::Nested { indexes, dots } => {
            let numbered = Bool(*indexes == Indexes::Numbered);
            let indexes = if *indexes == Indexes::Repeat { Null } else { numbered };
            Some(object([("indexes", Some(indexes)), ("dots", Some(Bool(*dots)))]))
        }
        Style::Custom(_) => None,
    }
}

fn retry(retry: &Retry) -> Option<ParamValue> {
    retry.is_plain().then(|| {
        object([
            ("retries", Some(Number(retry.retries.to_string()))),
            ("delay", Some(milliseconds(&retry.delay))),
            ("maxDelay", Some(milliseconds(&retry.max_delay))),
            ("maxRetryAfter", Some(milliseconds(&retry.max_retry_after))),
            ("attemptTimeout", Some(milliseconds(&retry.attempt_timeout))),
        ])
    })
}
