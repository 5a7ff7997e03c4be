use super::field::Field;
use super::foreign;
use crate::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use crate::config::{Auth, Headers, Installed, Options, Setting, StatusCheck, edit, headers};
use crate::formats::jar::Cookies;
use crate::layer::{Duplicates, Policy, RateLimit, Retry};
use crate::message::response::content_type::media_type;
use crate::{
    Body, Config, Indexes, Params, ParamsFormat, Proxy, ProxyChoice, ProxyProtocol, ResponseType,
    Result,
};

const KEYS: &[&str] = &[
    "url",
    "method",
    "baseURL",
    "allowAbsoluteUrls",
    "httpsOnly",
    "headers",
    "sensitiveHeaders",
    "params",
    "pathParams",
    "paramsSerializer",
    "formSerializer",
    "data",
    "auth",
    "timeout",
    "timeoutErrorMessage",
    "readTimeout",
    "stallTimeout",
    "totalTimeout",
    "validateStatus",
    "verboseErrors",
    "responseType",
    "responseEncoding",
    "maxRedirects",
    "decompress",
    "maxContentLength",
    "maxBodyLength",
    "maxEventSize",
    "maxParamsDepth",
    "maxContentCodings",
    "maxRate",
    "proxy",
    "socketPath",
    "cookies",
    "withCredentials",
    "withXSRFToken",
    "xsrfCookieName",
    "xsrfHeaderName",
    "idempotent",
    "retry",
    "duplicates",
    "rateLimit",
    "tags",
    "custom",
];

pub(super) const RESPONSE_TYPES: &[(&str, ResponseType)] = &[
    ("auto", ResponseType::Auto),
    ("json", ResponseType::Json),
    ("text", ResponseType::Text),
    ("arraybuffer", ResponseType::Bytes),
    ("blob", ResponseType::Blob),
    ("document", ResponseType::Document),
];

pub(super) const POLICIES: &[(&str, Policy)] = &[
    ("latestWins", Policy::LatestWins),
    ("firstWins", Policy::FirstWins),
    ("share", Policy::Share),
];

pub(super) fn config(value: ParamValue) -> Result<Config> {
    let mut config = Config::new();
    let root = Field { path: String::new(), value };
    let mut data = None;
    let known: Vec<_> =
        KEYS.iter().copied().chain(foreign::KEYS.iter().map(|(key, _)| *key)).collect();
    for (key, field) in root.fields(&known)? {
        if let Some((_, advice)) = foreign::KEYS.iter().find(|(name, _)| *name == key) {
            foreign::check(key, advice, field)?;
            continue;
        }
        match key {
            "url" => config.url = field.setting(Field::text)?.into_value(),
            "method" => {
                let method = field.setting(|field| edit::parse_method(&field.text::<String>()?))?;
                config.method = method.into_value();
            }
            "data" => data = Some(field.value),
            "sensitiveHeaders" => config = config.sensitive_headers(field.texts()?),
            "tags" => {
                for tag in field.texts()? {
                    config = config.tag(tag);
                }
            }
            _ => option(config.options(), key, field)?,
        }
    }
    if let Some(data) = data {
        let format = config.pick(|options| &options.form_format);
        config.data = Body::from_config_data(data, &media_type(&config.get_headers()), format);
    }
    config.check()?;
    Ok(config)
}

fn option(options: &mut Options, key: &str, field: Field) -> Result<()> {
    let bytes = |field: Field| field.limit(u64::MAX);
    let count = |field: Field| field.limit(usize::MAX);
    match key {
        "baseURL" => {
            options.base_url = field.setting(|field| Ok(field.text::<String>()?.trim().into()))?
        }
        "allowAbsoluteUrls" => options.allow_absolute_urls = field.setting(Field::bool)?,
        "headers" if field.value == Null => options.headers.cleared = true,
        "headers" => options.headers = header_layers(field)?,
        "params" => options.params = params(field)?,
        "pathParams" => options.path_params = params(field)?,
        "custom" => options.custom = params(field)?,
        "paramsSerializer" => options.params_format = field.setting(params_format)?,
        "formSerializer" => options.form_format = field.setting(params_format)?,
        "idempotent" => options.idempotent = field.setting(Field::bool)?,
        "httpsOnly" => options.https_only = field.setting(Field::bool)?,
        "auth" => options.auth = field.setting(auth)?,
        "timeout" => options.timeout = field.setting(Field::milliseconds)?,
        "timeoutErrorMessage" => options.timeout_error_message = field.setting(Field::text)?,
        "readTimeout" => options.read_timeout = field.setting(Field::milliseconds)?,
        "stallTimeout" => options.stall_timeout = field.setting(Field::milliseconds)?,
        "totalTimeout" => options.total_timeout = field.setting(Field::milliseconds)?,
        "validateStatus" if field.value == Null => {
            options.validate_status = Setting::Set(StatusCheck::Any)
        }
        "validateStatus" => return Err(field.expected("null, which accepts every status")),
        "responseType" => options.response_type = field.setting(response_type)?,
        "responseEncoding" => {
            let label = |field: Field| {
                let name: String = field.text()?;
                let label = crate::message::response::encoding_label(&name)?;
                Ok(label.into())
            };
            options.response_encoding = field.setting(label)?;
        }
        "maxRedirects" => options.max_redirects = field.setting(count)?,
        "decompress" => options.decompress = field.setting(Field::bool)?,
        "maxContentLength" => options.max_content_length = field.setting(bytes)?,
        "maxBodyLength" => options.max_body_length = field.setting(bytes)?,
        "maxEventSize" => options.max_event_size = field.setting(bytes)?,
        "maxParamsDepth" => options.max_params_depth = field.setting(count)?,
        "maxContentCodings" => options.max_content_codings = field.setting(count)?,
        "maxRate" => [options.max_upload_rate, options.max_download_rate] = rates(field)?,
        "proxy" => options.proxy = field.setting(proxy)?,
        "socketPath" => options.socket_path = field.setting(Field::text)?,
        "cookies" => {
            let choice = |field: Field| Ok(if field.bool()? { Cookies::On } else { Cookies::Off });
            options.cookies = field.setting(choice)?;
        }
        "verboseErrors" => options.verbose_errors = field.setting(Field::bool)?,
        "withCredentials" => options.with_credentials = field.setting(Field::bool)?,
        "withXSRFToken" => options.with_xsrf_token = field.setting(Field::bool)?,
        "xsrfCookieName" => options.xsrf_cookie_name = field.setting(Field::text)?,
        "xsrfHeaderName" => {
            options.xsrf_header_name =
                field.setting(|field| headers::name(field.text::<String>()?))?;
        }
        "retry" if field.value == Bool(false) => options.retry = Setting::Removed,
        "retry" => options.retry = field.setting(|field| retry(field).map(Installed::layer))?,
        "duplicates" if field.value == Bool(false) => options.duplicates = Setting::Removed,
        "duplicates" => {
            let policy =
                |field: Field| Ok(Installed::layer(Duplicates::new(field.one_of(POLICIES)?)));
            options.duplicates = field.setting(policy)?;
        }
        "rateLimit" if field.value == Bool(false) => options.rate_limit = Setting::Removed,
        "rateLimit" => {
            options.rate_limit =
                field.setting(|field| rate_limit(field).map(Installed::hop_layer))?;
        }
        _ => unreachable!("every known key is read"),
    }
    Ok(())
}

fn params(field: Field) -> Result<Params> {
    let cleared = field.value == Null;
    let mut params = Params::from_value(&field.path, field.value)?;
    params.cleared = cleared;
    Ok(params)
}

fn header_layers(mut field: Field) -> Result<Headers> {
    let mut out = Headers::default();
    for (key, value) in field.pairs()? {
        let mut child = field.child(&key, value);
        if child.value == Null && header_scope(&key) == Some(None) {
            return Err(child.expected("an object, with null for each header to remove"));
        }
        if !matches!(child.value, Map(_)) {
            out.check_size()?;
            header(&mut out.direct, &key, child)?;
            continue;
        }
        let scope = header_scope(&key).ok_or_else(|| {
            child.expected("a header value: only \"common\" and a method's name hold an object")
        })?;
        for (name, value) in child.pairs()? {
            out.check_size()?;
            header(out.scope(scope.clone()), &name, child.child(&name, value))?;
        }
    }
    Ok(out)
}

/// Parses a key in `headers` as a method, or as `common` (`Some(None)`). Only registered methods are
/// accepted, so that a misspelled `common` is not taken for a custom method.
pub(super) fn header_scope(key: &str) -> Option<Option<http::Method>> {
    const METHODS: &str = "get head post put patch delete options trace connect query purge link \
        unlink search report propfind proppatch mkcol copy move lock unlock";
    if key.eq_ignore_ascii_case("common") {
        return Some(None);
    }
    let known = METHODS.split(' ').any(|method| method.eq_ignore_ascii_case(key));
    if !known {
        return None;
    }
    edit::parse_method(key).ok().map(Some)
}

fn header(layer: &mut headers::Layer, name: &str, field: Field) -> Result<()> {
    let name = headers::name(name)?;
    layer.remove(&name);
    let values = match &field.value {
        List(items) if !items.is_empty() => items.as_slice(),
        Null | Bool(false) | List(_) => {
            layer.insert(name, None);
            return Ok(());
        }
        one => std::slice::from_ref(one),
    };
    for value in values {
        if !matches!(value, Text(_) | Number(_) | Bool(_)) {
            return Err(field.expected("a string, a number, a list of those, or null"));
        }
        let value = headers::value(&name, &*value.to_text())?;
        layer.append(&name, Some(value));
    }
    Ok(())
}

fn params_format(field: Field) -> Result<ParamsFormat> {
    if matches!(field.value, Text(_)) {
        return named_format(field);
    }
    let mut named = None;
    let mut indexes = Indexes::Brackets;
    let mut dots = false;
    let mut escapes_spaces = false;
    for (key, field) in
        field.fields(&["indexes", "dots", "style", "space", "metaTokens", "maxDepth"])?
    {
        match key {
            "indexes" => {
                indexes = match field.setting(Field::bool)?.into_value() {
                    Some(true) => Indexes::Numbered,
                    Some(false) => Indexes::Brackets,
                    None => Indexes::Repeat,
                }
            }
            "dots" => dots = field.setting(Field::bool)?.into_value() == Some(true),
            "style" => named = Some(named_format(field)?),
            "space" => escapes_spaces = field.one_of(&[("+", false), ("%20", true)])?,
            "metaTokens" if field.value == Bool(true) => {}
            "metaTokens" => {
                return Err(foreign::unsupported(
                    &field.path,
                    "a name keeps its {}; leave that off the name",
                ));
            }
            _ if field.value == Number("100".to_owned()) => {}
            _ => return Err(foreign::unsupported(&field.path, "use maxParamsDepth")),
        }
    }
    let nested = if dots { ParamsFormat::dotted(indexes) } else { ParamsFormat::nested(indexes) };
    let format = named.unwrap_or(nested);
    Ok(if escapes_spaces { format.percent_encode_spaces() } else { format })
}

fn named_format(field: Field) -> Result<ParamsFormat> {
    let comma = field.one_of(&[("classic", false), ("comma", true)])?;
    Ok(if comma { ParamsFormat::comma() } else { ParamsFormat::classic() })
}

fn auth(field: Field) -> Result<Auth> {
    let mut auth = Auth::default();
    for (key, field) in field.fields(&["username", "password"])? {
        let value = match field.value {
            Number(digits) => digits,
            _ => field.setting(Field::text)?.into_value().unwrap_or_default(),
        };
        match key {
            "username" => auth.username = Some(value),
            _ => auth.password = Some(value),
        }
    }
    Ok(auth)
}

fn response_type(field: Field) -> Result<ResponseType> {
    if field.value == Text("stream".to_owned()) {
        return Err(field.expected("a buffered type: for a stream, call .stream() on the request"));
    }
    field.one_of(RESPONSE_TYPES)
}

fn rates(field: Field) -> Result<[Setting<u64>; 2]> {
    let values = match &field.value {
        List(items) if items.len() > 2 => return Err(field.expected("[upload, download]")),
        List(items) => [0, 1].map(|at| items.get(at).cloned().unwrap_or(Null)),
        both => [both.clone(), both.clone()],
    };
    let [upload, download] = values.map(|value| {
        let rate = Field { path: field.path.clone(), value };
        rate.setting(|rate| rate.limit(0))
    });
    Ok([upload?, download?])
}

fn proxy(field: Field) -> Result<ProxyChoice> {
    match &field.value {
        Bool(false) => return Ok(ProxyChoice::Direct),
        Text(url) => return url.parse().map(ProxyChoice::Through),
        Map(_) => {}
        _ => return Err(field.expected("false, a URL or an object")),
    }
    let mut proxy = Proxy {
        protocol: None,
        host: None,
        port: None,
        auth: Setting::Inherited,
        headers: Vec::new(),
    };
    let fields = field.fields(&["protocol", "host", "hostname", "port", "auth"])?;
    let has_hostname = fields.iter().any(|(key, _)| *key == "hostname");
    for (key, field) in fields {
        match key {
            // `hostname` takes precedence, because in a JavaScript `URL` object `host` includes the port.
            "host" if has_hostname => {}
            "protocol" if field.value == Null => proxy.protocol = Some(ProxyProtocol::Http),
            "protocol" => proxy.protocol = Some(ProxyProtocol::parse(&field.text::<String>()?)?),
            "port" => proxy.port = Some(field.count()?),
            "auth" => proxy.auth = field.setting(auth)?,
            _ => {
                let error = field.expected("a host name or address, without scheme or port");
                let host = field.text::<String>()?.trim().to_owned();
                let is_ipv6 = host.trim_matches(['[', ']']).parse::<std::net::Ipv6Addr>().is_ok();
                if host.is_empty() || (!is_ipv6 && host.contains([':', '/', '@', ' '])) {
                    return Err(error);
                }
                proxy.host = Some(host);
            }
        }
    }
    Ok(ProxyChoice::Through(proxy))
}

fn retry(field: Field) -> Result<Retry> {
    if matches!(field.value, Number(_)) {
        return field.count().map(Retry::new);
    }
    let mut retry = Retry::default();
    let keys = [
        "retries",
        "delay",
        "maxDelay",
        "maxRetryAfter",
        "attemptTimeout",
        "hedgeAfter",
        "statuses",
    ];
    for (key, field) in field.fields(&keys)? {
        match key {
            "retries" => retry.retries = field.count()?,
            "delay" => retry.delay = field.milliseconds()?,
            "maxDelay" => retry.max_delay = field.milliseconds()?,
            "maxRetryAfter" => retry.max_retry_after = field.milliseconds()?,
            "hedgeAfter" => retry.hedge_after = field.milliseconds()?,
            "statuses" => retry.statuses = statuses(field)?,
            _ => retry.attempt_timeout = field.milliseconds()?,
        }
    }
    Ok(retry)
}

fn statuses(field: Field) -> Result<Vec<u16>> {
    let List(items) = &field.value else { return Err(field.expected("a list of statuses")) };
    items
        .iter()
        .map(|item| Field { path: field.path.clone(), value: item.clone() }.count())
        .collect()
}

fn rate_limit(field: Field) -> Result<RateLimit> {
    let incomplete = field.expected("both \"count\" and \"per\"");
    let mut count = None;
    let mut per = None;
    for (key, field) in field.fields(&["count", "per"])? {
        match key {
            "count" => count = Some(field.count()?),
            _ => per = Some(field.milliseconds()?),
        }
    }
    match (count, per) {
        (Some(count), Some(per)) => RateLimit::new(count, per),
        _ => Err(incomplete),
    }
}
