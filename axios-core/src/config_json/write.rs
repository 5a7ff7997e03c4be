use std::time::Duration;

use super::read::{POLICIES, RESPONSE_TYPES, header_scope};
use crate::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use crate::config::{Auth, Headers, Options, Setting, StatusCheck, headers};
use crate::formats::jar::Cookies;
use crate::formats::params::Style;
use crate::formats::redact::{self, HIDDEN};
use crate::layer::{Duplicates, RateLimit, Retry};
use crate::{
    Config, Error, Indexes, Params, ParamsFormat, Proxy, ProxyChoice, ProxyProtocol, Result,
};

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
        if config.link.is_some() {
            writer.put("the link to a page", None);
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
            let data = if hide {
                Some(text(HIDDEN))
            } else {
                config.data.to_config_data(config.pick(|options| &options.form_format))
            };
            writer.put("data", data);
        }
        writer
    }

    /// Adds a key to the output. A value of `None` records that the option cannot be represented in JSON.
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
        if setting.is_given() {
            self.put(key, setting.value().map_or(Some(Null), |value| write(value).into()));
        }
    }

    /// Writes the options that may contain a secret. If `hide` is true, their values are redacted.
    fn private_options(&mut self, options: &Options, hide: bool) {
        self.setting("baseURL", &options.base_url, |base| url(base, hide));
        if !options.headers.is_empty() {
            self.put("headers", header_layers(&options.headers, hide));
        }
        let keyed = [
            ("params", &options.params),
            ("pathParams", &options.path_params),
            ("custom", &options.custom),
        ];
        for (key, values) in keyed.into_iter().filter(|(_, values)| !values.is_unset()) {
            self.put(key, params(values, hide));
        }
        self.setting("auth", &options.auth, |value| auth(value, hide));
        self.setting("proxy", &options.proxy, |choice| match choice {
            ProxyChoice::Direct => Some(Bool(false)),
            ProxyChoice::Through(through) if !hide && !through.headers.is_empty() => None,
            ProxyChoice::Through(through) => Some(proxy(through, hide)),
        });
    }

    fn plain_options(&mut self, options: &Options) {
        let flag = |value: &bool| Bool(*value);
        let bytes = |value: &u64| limit(*value, u64::MAX);
        let count = |value: &usize| limit(*value, usize::MAX);
        self.setting("allowAbsoluteUrls", &options.allow_absolute_urls, flag);
        self.setting("paramsSerializer", &options.params_format, params_format);
        self.setting("formSerializer", &options.form_format, params_format);
        self.setting("httpsOnly", &options.https_only, flag);
        self.setting("timeout", &options.timeout, milliseconds);
        self.setting("timeoutErrorMessage", &options.timeout_error_message, |value| text(value));
        self.setting("readTimeout", &options.read_timeout, milliseconds);
        self.setting("stallTimeout", &options.stall_timeout, milliseconds);
        self.setting("totalTimeout", &options.total_timeout, milliseconds);
        self.setting("validateStatus", &options.validate_status, |check| {
            matches!(check, StatusCheck::Any).then_some(Null)
        });
        self.setting("verboseErrors", &options.verbose_errors, flag);
        self.setting("responseType", &options.response_type, |kind| name_of(RESPONSE_TYPES, kind));
        self.setting("responseEncoding", &options.response_encoding, |value| text(value));
        self.setting("maxRedirects", &options.max_redirects, count);
        self.setting("decompress", &options.decompress, flag);
        self.setting("maxContentLength", &options.max_content_length, bytes);
        self.setting("maxBodyLength", &options.max_body_length, bytes);
        self.setting("maxEventSize", &options.max_event_size, bytes);
        self.setting("maxParamsDepth", &options.max_params_depth, count);
        self.setting("maxContentCodings", &options.max_content_codings, count);
        let rates = [options.max_upload_rate, options.max_download_rate];
        if rates.iter().all(Setting::is_given) {
            let rates =
                rates.map(|rate| rate.value().map_or(Null, |rate| Number(rate.to_string())));
            self.put("maxRate", Some(List(rates.into())));
        }
        self.setting("socketPath", &options.socket_path, |path| path.to_str().map(text));
        self.setting("cookies", &options.cookies, |cookies| match cookies {
            Cookies::Off => Some(Bool(false)),
            other => matches!(other, Cookies::On).then_some(Bool(true)),
        });
        self.setting("withCredentials", &options.with_credentials, flag);
        self.setting("withXSRFToken", &options.with_xsrf_token, flag);
        self.setting("xsrfCookieName", &options.xsrf_cookie_name, |value| text(value));
        self.setting("xsrfHeaderName", &options.xsrf_header_name, |value| text(value));
        self.setting("idempotent", &options.idempotent, flag);
        self.setting("retry", &options.retry, |layer| retry(layer.value.downcast_ref()?));
        self.setting("duplicates", &options.duplicates, |layer| {
            let duplicates = layer.value.downcast_ref::<Duplicates>()?;
            if duplicates.key.is_some() {
                return None;
            }
            name_of(POLICIES, &duplicates.policy)
        });
        self.setting("rateLimit", &options.rate_limit, |layer| {
            let RateLimit { count, per, .. } = layer.value.downcast_ref()?;
            Some(object([
                ("count", Some(Number(count.to_string()))),
                ("per", Some(milliseconds(per))),
            ]))
        });
        if !options.sensitive_headers.is_empty() {
            self.put(
                "sensitiveHeaders",
                Some(List(options.sensitive_headers.iter().map(text).collect())),
            );
        }
        if !options.tags.is_empty() {
            self.put("tags", Some(List(options.tags.iter().map(text).collect())));
        }
    }

    fn unwritable_options(&mut self, options: &Options) {
        let set = [
            ("before_redirect", options.before_redirect.is_given()),
            ("cancel_token", options.cancel_token.is_given()),
            ("circuit_breaker", options.circuit_breaker.is_given()),
            ("compress_body", options.compress_body.is_given()),
            ("digest_auth", options.digest.is_given()),
            ("extension", !options.extensions.is_empty()),
            ("hop_layer", !options.hop_layers.is_empty()),
            ("layer", !options.layers.is_empty()),
            ("observer", !options.observers.is_empty()),
            ("on_download_progress", options.on_download_progress.is_given()),
            ("on_upload_progress", options.on_upload_progress.is_given()),
            ("replicas", options.replicas.is_given()),
            ("signal", options.signal.is_given()),
            ("token_refresh", options.token_refresh.is_given()),
            ("transform_request", !options.transform_request.is_empty()),
            ("transform_response", !options.transform_response.is_empty()),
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
        return Some(Map(params
            .shown_names()
            .map(|name| (name.to_owned(), text(HIDDEN)))
            .collect()));
    }
    let dropped_all = params.cleared && params.iter().next().is_none();
    Some(if dropped_all { Null } else { params.to_value() })
}

fn header_layers(headers: &Headers, hide: bool) -> Option<ParamValue> {
    let mut out = Vec::new();
    for (method, layer) in &headers.scoped {
        let scope = method.as_ref().map_or("common", |value| value.as_str()).to_ascii_lowercase();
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
    let half = |value: &Option<String>| {
        value.as_ref().map(|value| text(if hide { HIDDEN } else { value }))
    };
    object([("username", half(&auth.username)), ("password", half(&auth.password))])
}

fn proxy(proxy: &Proxy, hide: bool) -> ParamValue {
    object([
        ("protocol", proxy.protocol.and_then(|value| name_of(&ProxyProtocol::NAMES, &value))),
        ("host", proxy.host.as_ref().map(text)),
        ("port", proxy.port.map(|port| Number(port.to_string()))),
        (
            "auth",
            proxy
                .auth
                .is_given()
                .then(|| proxy.auth.value().map_or(Null, |given| auth(given, hide))),
        ),
    ])
}

fn params_format(format: &ParamsFormat) -> Option<ParamValue> {
    let space = ("space", format.0.escapes_spaces.then(|| text("%20")));
    let name = match &format.0.style {
        Style::Classic => text("classic"),
        Style::Comma => text("comma"),
        Style::Nested { indexes, dots } => {
            let numbered = Bool(*indexes == Indexes::Numbered);
            let indexes = if *indexes == Indexes::Repeat { Null } else { numbered };
            return Some(object([("indexes", Some(indexes)), ("dots", Some(Bool(*dots))), space]));
        }
        Style::Custom(_) => return None,
    };
    Some(if format.0.escapes_spaces { object([("style", Some(name)), space]) } else { name })
}

fn retry(retry: &Retry) -> Option<ParamValue> {
    let statuses = retry.statuses.iter().map(|status| Number(status.to_string()));
    retry.is_serializable().then(|| {
        object([
            ("retries", Some(Number(retry.retries.to_string()))),
            ("delay", Some(milliseconds(&retry.delay))),
            ("maxDelay", Some(milliseconds(&retry.max_delay))),
            ("maxRetryAfter", Some(milliseconds(&retry.max_retry_after))),
            ("attemptTimeout", Some(milliseconds(&retry.attempt_timeout))),
            (
                "hedgeAfter",
                (!retry.hedge_after.is_zero()).then(|| milliseconds(&retry.hedge_after)),
            ),
            ("statuses", (!retry.statuses.is_empty()).then(|| List(statuses.collect()))),
        ])
    })
}
