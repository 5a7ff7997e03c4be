//! Formats a request as a curl command for a POSIX shell.

use bytes::Bytes;
use futures_util::FutureExt;
use http::{Method, header};

use crate::formats::redact::{self, HIDDEN};
use crate::{Body, Error, ErrorKind, ProxyChoice, ProxyProtocol, Request, Result};

/// A longer body is piped to curl's standard input, since Linux limits one argument to 128 KiB.
const MAX_ARGUMENT_BYTES: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
enum Secrets {
    Hidden,
    Shown,
}

impl Request {
    /// Formats the request as a curl command for a POSIX shell. The body, the query values and any header
    /// that may be secret are replaced with `***`. The path is not hidden.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// if let Err(error) = api.get("/users").await
    ///     && let Some(request) = error.request()
    /// {
    ///     eprintln!("{}", request.to_curl()?);
    /// }
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the body is a stream, or a form that contains a stream or a file. Also if a HEAD request has a
    /// body.
    pub fn to_curl(&self) -> Result<String> {
        command(self, Secrets::Hidden)
    }

    /// Formats the request as a curl command for a POSIX shell, with nothing hidden: **credentials are
    /// included**.
    ///
    /// # Errors
    /// If the body is a stream, or a form that contains a stream or a file. Also if a HEAD request has a
    /// body.
    pub fn to_curl_with_secrets(&self) -> Result<String> {
        command(self, Secrets::Shown)
    }
}

fn command(request: &Request, secrets: Secrets) -> Result<String> {
    let url = request.url().to_string();
    let url = if secrets == Secrets::Hidden { redact::redact_url(&url) } else { url };
    let (pipe, body) = body_option(request.body(), secrets)?;
    let mut words = vec![format!("{pipe}curl --globoff")];
    match *request.method() {
        Method::GET if body.is_none() => {}
        Method::HEAD if body.is_none() => words.push("--head".to_owned()),
        Method::HEAD => {
            let message = "curl cannot send a HEAD with a body: it would wait for a body in reply";
            return Err(Error::new(ErrorKind::NotSupported, message));
        }
        ref method => words.push(format!("-X {}", shell_quote(method.as_str()))),
    }
    words.push(shell_quote(url));
    words.extend(header_options(request, secrets));
    if request.config().get_decompress() && request.headers().contains_key(header::ACCEPT_ENCODING)
    {
        words.push("--compressed".to_owned());
    }
    words.extend(route_option(request, secrets));
    words.extend(body);
    Ok(words.join(" "))
}

fn header_options(request: &Request, secrets: Secrets) -> Vec<String> {
    let has_body = request.body().length() != Some(0);
    let has_proxy_user = matches!(
        request.config().get_proxy(),
        Some(ProxyChoice::Through(proxy)) if proxy.credentials().is_some()
    );
    let mut options = Vec::new();
    for (name, value) in request.headers() {
        let option = match *name {
            header::CONTENT_LENGTH if has_body => continue,
            header::PROXY_AUTHORIZATION if has_proxy_user => continue,
            header::PROXY_AUTHORIZATION => "--proxy-header",
            _ => "-H",
        };
        let line = match secrets {
            _ if value.is_empty() => format!("{name};").into_bytes(),
            Secrets::Hidden => {
                format!("{name}: {}", redact::header_for_log(name, value)).into_bytes()
            }
            Secrets::Shown => [name.as_str().as_bytes(), b": ", value.as_bytes()].concat(),
        };
        options.push(format!("{option} {}", shell_quote(line)));
    }
    // Suppress the default headers that curl would add but the request does not have.
    let usual = [header::ACCEPT, header::USER_AGENT]
        .into_iter()
        .chain(has_body.then_some(header::CONTENT_TYPE));
    let absent = usual.filter(|name| !request.headers().contains_key(name));
    options.extend(absent.map(|name| format!("-H '{name}:'")));
    options
}

fn route_option(request: &Request, secrets: Secrets) -> Option<String> {
    if let Some(path) = request.config().get_socket_path() {
        return Some(format!("--unix-socket {}", shell_quote(path.as_os_str().as_encoded_bytes())));
    }
    let ProxyChoice::Through(proxy) = request.config().get_proxy()? else {
        return Some("--noproxy '*'".to_owned());
    };
    let scheme = match proxy.protocol() {
        ProxyProtocol::Http => "http",
        ProxyProtocol::Https => "https",
        ProxyProtocol::Socks5 => "socks5",
        ProxyProtocol::Socks5h => "socks5h",
    };
    let host = if proxy.host().contains(':') {
        format!("[{}]", proxy.host())
    } else {
        proxy.host().to_owned()
    };
    let escaped =
        |text| percent_encoding::utf8_percent_encode(text, crate::formats::params::UNRESERVED);
    let user = match (proxy.credentials(), secrets) {
        (None, _) => String::new(),
        (Some(_), Secrets::Hidden) => format!("{HIDDEN}@"),
        (Some((name, password)), Secrets::Shown) => {
            format!("{}:{}@", escaped(name), escaped(password))
        }
    };
    let url = format!("{scheme}://{user}{host}:{}", proxy.port());
    // Without `--noproxy ''`, the `no_proxy` environment variable would override `--proxy`.
    let mut options = format!("--proxy {} --noproxy ''", shell_quote(url));
    for (name, value) in proxy.headers() {
        let value = if secrets == Secrets::Shown { value.as_bytes() } else { HIDDEN.as_bytes() };
        let line = [name.as_str().as_bytes(), b": ", value].concat();
        options += &format!(" --proxy-header {}", shell_quote(line));
    }
    Some(options)
}

/// Returns the shell pipeline that feeds the body to curl (often empty), and the curl option that sends it.
fn body_option(body: &Body, secrets: Secrets) -> Result<(String, Option<String>)> {
    if let Some(path) = body.source().and_then(|source| source.path()) {
        // Prefix a relative path with "./", since curl reads "@-" as standard input.
        let folder: &[u8] = if path.is_relative() { b"@./" } else { b"@" };
        let name = [folder, path.as_os_str().as_encoded_bytes()].concat();
        return Ok((String::new(), Some(format!("--data-binary {}", shell_quote(name)))));
    }
    let bytes = in_memory(body)?;
    if bytes.is_empty() {
        return Ok((String::new(), None));
    }
    Ok(match secrets {
        Secrets::Hidden => (String::new(), Some(format!("--data-raw '{HIDDEN}'"))),
        Secrets::Shown if as_text(&bytes).is_some() && bytes.len() <= MAX_ARGUMENT_BYTES => {
            (String::new(), Some(format!("--data-raw {}", shell_quote(bytes))))
        }
        Secrets::Shown => (format!("{} | ", printf(&bytes)), Some("--data-binary @-".to_owned())),
    })
}

fn in_memory(body: &Body) -> Result<Bytes> {
    if !body.is_in_memory() {
        let message = "the body cannot be written into a curl command: it is a stream, or a form that holds a stream or a file";
        return Err(Error::new(ErrorKind::NotSupported, message));
    }
    let mut chunks = body.open();
    let mut whole = Vec::new();
    while let Some(ready) = chunks.chunk().now_or_never() {
        let Some(chunk) = ready? else { break };
        whole.extend_from_slice(&chunk);
    }
    Ok(whole.into())
}

/// Returns the bytes as text if they are safe to paste into a terminal: UTF-8 with no control character
/// other than a newline.
fn as_text(bytes: &[u8]) -> Option<&str> {
    let text = str::from_utf8(bytes).ok()?;
    let has_control = text.contains(|char: char| char.is_control() && char != '\n');
    if has_control { None } else { Some(text) }
}

/// Quotes the bytes as one literal shell word.
fn shell_quote(bytes: impl AsRef<[u8]>) -> String {
    match as_text(bytes.as_ref()) {
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        None => format!("\"$({})\"", printf(bytes.as_ref())),
    }
}

fn printf(bytes: &[u8]) -> String {
    let escape = |(index, &byte): (usize, &u8)| match byte {
        b'-' if index > 0 => "-".to_owned(),
        b' '..=b'~' if !br"-%'\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03o}"),
    };
    format!("printf '{}'", bytes.iter().enumerate().map(escape).collect::<String>())
}
