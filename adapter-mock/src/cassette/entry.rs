//! One exchange, as a file holds it.

use std::time::{Duration, SystemTime};

use axios_core::__private::{self, split};
use axios_core::http::Version;
use axios_core::{Bytes, ErrorKind, HeaderMap, Method};

/// The names of the failures that an adapter can give. Any other replays as `network`.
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
    /// Its index in the file.
    pub(super) number: usize,
    pub(super) started: Option<SystemTime>,
    pub(super) time: Duration,
    pub(super) request: HarRequest,
    /// `None` if no head came.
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
    /// A form that was saved only as its fields.
    Form(Vec<Part>),
    /// A JSON object that was saved only as its members, with each item of a list as a member of its own.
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
    /// `None` if it was not saved.
    pub(super) body: Option<Bytes>,
    /// Whether the body is still in its `Content-Encoding`, which the recorder did not know.
    pub(super) is_encoded: bool,
}

#[derive(Clone)]
pub(super) enum Outcome {
    Whole,
    Failed(Failure),
    /// The caller left, by a timeout, a cancel or a drop.
    Unfinished,
}

#[derive(Clone)]
pub(super) struct Failure {
    pub(super) kind: ErrorKind,
    pub(super) message: String,
    pub(super) was_sent: bool,
    pub(super) while_connecting: bool,
    /// Whether it is a network error that was not worth another try.
    pub(super) is_permanent: bool,
}

/// A header's first value, or nothing.
pub(super) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok()).unwrap_or_default()
}

/// A parameter of `Content-Type` or `Content-Disposition`.
pub(super) fn parameter(header: &str, wanted: &str) -> Option<String> {
    let mut parameters = split(header.as_bytes(), b';').map(__private::parameter);
    let (_, value) = parameters.find(|(name, _)| name == wanted)?;
    Some(String::from_utf8_lossy(&value).into_owned())
}

/// Whether these bytes would be misread if a file's UTF-8 text stood in for them.
pub(super) fn needs_its_charset(headers: &HeaderMap, body: &[u8]) -> bool {
    let content_type = header_text(headers, "content-type");
    let charset = parameter(content_type, "charset").unwrap_or_default().to_ascii_lowercase();
    let is_utf8 = matches!(&*charset, "" | "utf-8" | "utf8");
    charset.starts_with("utf-16") || (!is_utf8 && !body.is_ascii())
}

/// How each of our own files begins, and how each of its entries ends.
pub(super) const OWN_START: &str =
    "{\n  \"log\": {\n    \"version\": \"1.2\",\n    \"creator\": {\"name\": \"axios-rs\"";
pub(super) const OWN_ENTRY_END: &str = "\n      }";
pub(super) const OWN_END: &str = "\n    ]\n  }\n}\n";

fn media_type(content_type: &str) -> String {
    content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

pub(super) fn is_text_type(content_type: &str) -> bool {
    let kind = media_type(content_type);
    let endings = ["json", "xml", "urlencoded", "javascript", "graphql", "yaml"];
    kind.starts_with("text/") || endings.iter().any(|ending| kind.ends_with(ending))
}

/// Whether a change of length would break it. Text is often sent under a type that says nothing.
#[cfg(not(target_arch = "wasm32"))]
pub(super) fn is_binary(content_type: &str, body: &[u8]) -> bool {
    let has_lengths = ["proto", "grpc", "msgpack", "cbor"]
        .iter()
        .any(|word| media_type(content_type).contains(word));
    let is_control = |byte: &u8| byte.is_ascii_control() && !b"\t\n\r\x1b\x1e".contains(byte);
    !is_text_type(content_type)
        && (has_lengths || str::from_utf8(body).is_err() || body.iter().any(is_control))
}

/// Each byte as one character, so that any bytes can be searched as text.
pub(super) fn decode_latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

/// Undoes [`decode_latin1`].
pub(super) fn encode_latin1(text: &str) -> Bytes {
    text.chars().map(|character| character as u8).collect()
}
