//! Builds a `Reply` or an `Error` from what the JavaScript host reports.

use axios_core::__private::has_body;
use axios_core::adapter::{FinalUrl, Reply, StatusText};
use axios_core::{ByteStream, Error, ErrorKind, HeaderMap, Request, Result, StatusCode, header};
use wasm_bindgen::JsValue;

use crate::header_block::bytes_of;
use crate::host::property;

/// The error for any network failure in a browser. Browsers deliberately hide the cause from scripts.
pub(crate) fn network_error() -> Error {
    Error::network(
        "the browser gave no response. The server may be unreachable, the device offline, or the \
         request blocked by CORS; the browser's console says which",
    )
}

/// Converts a failed `fetch` in Node to an error, using the code of its cause. Node's messages are left
/// out, since they may contain a URL with secrets.
pub(crate) fn server_error(reason: &JsValue) -> Error {
    let code = property(reason, "cause").and_then(|cause| property(&cause, "code")?.as_string());
    let Some(code) = code else { return Error::network("fetch failed, and gave no code for it") };
    let unsent = |kind, message: String| Error::new(kind, message).while_connecting();
    let has = |words: &[&str]| words.iter().any(|word| code.contains(word));
    match code.as_str() {
        "ECONNREFUSED" => unsent(ErrorKind::ConnectionRefused, "connect ECONNREFUSED".to_owned()),
        "ENOTFOUND" | "EAI_AGAIN" => unsent(
            ErrorKind::Network,
            format!("Network Error: the host's name was not found ({code})"),
        )
        .while_resolving(),
        "UND_ERR_CONNECT_TIMEOUT" => {
            unsent(ErrorKind::Timeout, "fetch's own connect timeout was exceeded".to_owned())
        }
        _ if has(&["_TIMEOUT"]) => {
            Error::new(ErrorKind::Timeout, format!("fetch's own timeout was exceeded ({code})"))
                .with_sent(true)
        }
        _ if has(&["CERT", "UNABLE_TO_"]) => unsent(
            ErrorKind::Tls,
            format!("Network Error: the server's certificate was refused ({code})"),
        ),
        _ if has(&["Z_DATA_ERROR", "Z_BUF_ERROR", "ERR__ERROR"]) => Error::new(
            ErrorKind::Decode,
            format!("the body is not the gzip, deflate or brotli that it claims to be ({code})"),
        )
        .with_sent(true),
        _ => Error::network(format!("fetch failed with {code}")),
    }
}

pub(crate) fn timed_out() -> Error {
    Error::new(ErrorKind::Timeout, "the browser's own timeout was exceeded").with_sent(true)
}

pub(crate) fn aborted() -> Error {
    Error::new(ErrorKind::Aborted, "Request aborted").with_sent(true)
}

/// Converts a JavaScript exception to an error. Only the exception's name is used, since its message may
/// contain a URL or a header value.
pub(crate) fn thrown(exception: JsValue) -> Error {
    let name = property(&exception, "name").and_then(|name| name.as_string());
    let message = format!(
        "the browser refused the request with {}",
        name.as_deref().unwrap_or("an exception")
    );
    Error::new(ErrorKind::NotSupported, message)
}

/// Removes `Content-Encoding` and `Content-Length` from a response that the browser or JavaScript runtime has
/// decompressed.
pub(crate) fn note_decoded(request: &Request, reply: &mut Reply) {
    if has_body(request.method(), reply.status())
        && reply.headers_mut().remove(header::CONTENT_ENCODING).is_some()
    {
        reply.headers_mut().remove(header::CONTENT_LENGTH);
    }
}

pub(crate) fn head(status: u16, status_text: &str, url: &str, headers: HeaderMap) -> Result<Reply> {
    let mut reply = Reply::new(ByteStream::empty());
    *reply.status_mut() = StatusCode::from_u16(status).map_err(|_| network_error())?;
    *reply.headers_mut() = headers;
    if !status_text.is_empty() {
        reply.extensions_mut().insert(StatusText::new(bytes_of(status_text)));
    }
    if let Ok(url) = url.parse() {
        reply.extensions_mut().insert(FinalUrl::new(url));
    }
    Ok(reply)
}
