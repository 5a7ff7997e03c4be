//! A HAR entry: one request and its response.

use std::time::{Duration, SystemTime};

use axios_core::__private::{self, split};
use axios_core::http::Version;
use axios_core::{Bytes, ErrorKind, HeaderMap, Method};

/// The names under which a HAR file records each kind of adapter error. Any other kind is replayed as
/// `network`.
pub(super) const ERROR_KINDS: [(&str, ErrorKind); 9] = [
    ("network", ErrorKind::Network),
    ("refused", ErrorKind::ConnectionRefused),
    ("tls", ErrorKind::Tls),
    ("timeout", ErrorKind::Timeout),
    ("aborted", ErrorKind::Aborted),
    ("decode", ErrorKind::Decode),
    ("tooLarge", ErrorKind::ResponseTooLarge),
    ("notSupported", ErrorKind::NotSupported),
    ("badOption", ErrorKind::BadOption),
];

#[derive(Clone)]
pub(super) struct Entry {
    /// The entry's index in the file.
    pub(super) number: usize,
    pub(super) started: Option<SystemTime>,
    pub(super) time: Duration,
    pub(super) request: HarRequest,
    /// `None` if no response headers were received.
    pub(super) response: Option<HarResponse>,
    pub(super) outcome: Outcome,
}

#[derive(Clone)]
pub(super) struct HarRequest {
    pub(super) method: Method,
    pub(super) url: String,
    pub(super) headers: HeaderMap,
    pub(super) body: PostData,
}

#[derive(Clone)]
pub(super) enum PostData {
    Bytes(Bytes),
    /// A form for which the HAR file has only the parsed fields, and not the raw body.
    Form(Vec<Part>),
    /// A JSON object for which the HAR file has only name-value pairs, with one pair for each item of an
    /// array.
    Members(Bytes),
    NotSaved,
}

#[derive(Clone)]
pub(super) struct Part {
    pub(super) name: String,
    pub(super) file_name: Option<String>,
    pub(super) value: Bytes,
}

#[derive(Clone)]
pub(super) struct HarResponse {
    pub(super) status: u16,
    pub(super) reason: String,
    pub(super) version: Version,
    pub(super) headers: HeaderMap,
    /// `None` if the HAR file does not include the body.
    pub(super) body: Option<Bytes>,
    /// True if the body is still compressed as its `Content-Encoding` says, because the recorder did not
    /// decode it.
    pub(super) is_encoded: bool,
}

#[derive(Clone)]
pub(super) enum Outcome {
    Whole,
    Failed(Failure),
    /// The call timed out, was cancelled or was dropped before the response ended.
    Unfinished,
}

#[derive(Clone)]
pub(super) struct Failure {
    pub(super) kind: ErrorKind,
    pub(super) message: String,
    pub(super) was_sent: bool,
    pub(super) while_connecting: bool,
    /// True for a network error that was not transient, and so would not be retried.
    pub(super) is_permanent: bool,
}

/// Returns a header's first value, or an empty string if it is missing or not UTF-8.
pub(super) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok()).unwrap_or_default()
}

/// Returns a parameter of a `Content-Type` or `Content-Disposition` header.
pub(super) fn parameter(header: &str, wanted: &str) -> Option<String> {
    let mut parameters = split(header.as_bytes(), b';').map(__private::parameter);
    let (_, value) = parameters.find(|(name, _)| name == wanted)?;
    Some(String::from_utf8_lossy(&value).into_owned())
}

/// True if decoding the body with its declared charset gives different text than decoding it as UTF-8. Such a
/// body cannot be stored unchanged as a JSON string.
pub(super) fn has_non_utf8_charset(headers: &HeaderMap, body: &[u8]) -> bool {
    let content_type = header_text(headers, "content-type");
    let charset = parameter(content_type, "charset").unwrap_or_default().to_ascii_lowercase();
    let is_utf8 = matches!(&*charset, "" | "utf-8" | "utf8");
    charset.starts_with("utf-16") || (!is_utf8 && !body.is_ascii())
}

/// The text that starts a HAR file written by this crate.
pub(super) const OWN_START: &str =
    "{\n  \"log\": {\n    \"version\": \"1.2\",\n    \"creator\": {\"name\": \"axios-rs\"";
/// The text that ends each entry in a HAR file written by this crate.
pub(super) const OWN_ENTRY_END: &str = "\n      }";
/// The text that ends a HAR file written by this crate.
pub(super) const OWN_END: &str = "\n    ]\n  }\n}\n";

fn media_type(content_type: &str) -> String {
    content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

pub(super) fn is_text_type(content_type: &str) -> bool {
    let kind = media_type(content_type);
    let endings = ["json", "xml", "urlencoded", "javascript", "graphql", "yaml"];
    kind.starts_with("text/") || endings.iter().any(|ending| kind.ends_with(ending))
}

/// True if the body is in a binary format, which a change of length would corrupt. The bytes are checked as
/// well as the content type, since text is often sent with a generic type.
#[cfg(not(target_arch = "wasm32"))]
pub(super) fn is_binary(content_type: &str, body: &[u8]) -> bool {
    let has_lengths = ["proto", "grpc", "msgpack", "cbor"]
        .iter()
        .any(|word| media_type(content_type).contains(word));
    let is_control = |byte: &u8| byte.is_ascii_control() && !b"\t\n\r\x1b\x1e".contains(byte);
    !is_text_type(content_type)
        && (has_lengths || str::from_utf8(body).is_err() || body.iter().any(is_control))
}

/// Maps each byte to one character, so that arbitrary bytes can be searched as text.
pub(super) fn decode_latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// Undoes [`decode_latin1`].
pub(super) fn encode_latin1(text: &str) -> Bytes {
    text.chars().map(|character| character as u8).collect()
}
