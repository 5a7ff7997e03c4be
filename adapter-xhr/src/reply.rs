//! From what the browser reports to a reply or an error.

use axios_core::adapter::{FinalUrl, Reply, StatusText};
use axios_core::{ByteStream, Error, ErrorKind, HeaderMap, Result, StatusCode, header};
use wasm_bindgen::JsValue;

use crate::header_block::bytes_of;

/// The browser tells a script nothing more, on purpose.
pub(crate) fn network_error() -> Error {
    Error::network(
        "the browser gave no response. The server may be unreachable, the device offline, or the \
         request blocked by CORS; the browser's console says which",
    )
}

pub(crate) fn aborted() -> Error {
    Error::new(ErrorKind::Aborted, "Request aborted").with_sent(true)
}

/// An exception from the browser. Only its name is kept: its message may quote a URL or a header.
pub(crate) fn thrown(exception: JsValue) -> Error {
    let name = crate::property(&exception, "name").and_then(|name| name.as_string());
    let message = format!(
        "the browser refused the request with {}",
        name.as_deref().unwrap_or("an exception")
    );
    Error::new(ErrorKind::NotSupported, message)
}

pub(crate) fn head(
    status: u16,
    status_text: &str,
    url: &str,
    mut headers: HeaderMap,
) -> Result<Reply> {
    // The browser has decoded the body, so these no longer describe it.
    if headers.remove(header::CONTENT_ENCODING).is_some() {
        headers.remove(header::CONTENT_LENGTH);
    }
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
