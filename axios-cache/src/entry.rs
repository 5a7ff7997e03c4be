//! The format of the values in a store, version 1. `key.rs` describes the keys, and `store/disk` the files.
//!
//! | Value | Meaning |
//! |---|---|
//! | Empty | A tombstone for a removed response |
//! | `1 vary NAME NAME..`, a line feed | The request headers that select a variant of the response |
//! | `1 answer SENT RECEIVED LENGTH ID STATUS VERSION REASON`, a line for each header, an empty line | A response. Times are milliseconds since 1970. If the ID is `-`, the body follows |
//! | An ID of 16 characters, and a body | The body of the response with that ID |
//! | `1 renewal RECEIVED RUN`, a line feed | The program run `RUN` started to revalidate the response that arrived at `RECEIVED` |

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axios_core::http::Version;
use axios_core::{Bytes, HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::policy::Head;

const VERSIONS: [(Version, &str); 4] = [
    (Version::HTTP_11, "1.1"),
    (Version::HTTP_10, "1.0"),
    (Version::HTTP_2, "2"),
    (Version::HTTP_3, "3"),
];

pub(crate) enum Value {
    Vary(Vec<HeaderName>),
    Response(Entry),
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) head: Head,
    pub(crate) version: Version,
    /// The reason phrase, or empty if it is the standard one for the status.
    pub(crate) reason: String,
    pub(crate) length: u64,
    pub(crate) body: Content,
}

#[derive(Clone)]
pub(crate) enum Content {
    Inline(Bytes),
    /// The body is a separate value in the store, tagged with `id`. If a newer response overwrites the body,
    /// the IDs differ, so the old headers are never served with the new body.
    Separate {
        id: String,
    },
}

pub(crate) fn write_vary(names: &[HeaderName]) -> Bytes {
    format!("1 vary {}\n", names.iter().map(HeaderName::as_str).collect::<Vec<_>>().join(" "))
        .into()
}

/// Returns the prefix of the marker which records that a background revalidation of `entry` has started.
pub(crate) fn revalidation_marker(entry: &Entry) -> String {
    format!("1 renewal {} ", milliseconds(entry.head.received))
}

fn milliseconds(time: SystemTime) -> u128 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis()
}

impl Value {
    /// Parses a stored value. Returns `None` if the value is incomplete, malformed or in another format
    /// version.
    pub(crate) fn read(mut value: Bytes) -> Option<Self> {
        let first = take_line(&mut value)?;
        match str::from_utf8(&first).ok()?.strip_prefix("1 ")?.split_once(' ')? {
            ("vary", names) => names
                .split(' ')
                .map(|name| name.parse().ok())
                .collect::<Option<_>>()
                .map(Self::Vary),
            ("answer", fields) => Entry::read(fields, value).map(Self::Response),
            _ => None,
        }
    }
}

impl Entry {
    fn read(fields: &str, mut rest: Bytes) -> Option<Self> {
        let mut fields = fields.splitn(7, ' ');
        let mut time =
            || UNIX_EPOCH.checked_add(Duration::from_millis(fields.next()?.parse().ok()?));
        let sent = time()?;
        let received = time()?;
        let length = fields.next()?.parse().ok()?;
        let id = fields.next()?;
        let status: StatusCode = fields.next()?.parse().ok()?;
        let version = fields.next()?;
        let reason = fields.next()?.to_owned();
        let version = VERSIONS.iter().find(|(_, name)| *name == version)?.0;
        let headers = take_headers(&mut rest)?;
        let body = match id {
            "-" if rest.len() as u64 == length => Content::Inline(rest),
            "-" => return None,
            id => Content::Separate { id: id.to_owned() },
        };
        Some(Self { head: Head { status, headers, sent, received }, version, reason, length, body })
    }

    pub(crate) fn write(&self) -> Bytes {
        let Self { head, length, .. } = self;
        let sent = milliseconds(head.sent);
        let received = milliseconds(head.received);
        let status = head.status.as_u16();
        let version = VERSIONS.iter().find(|(version, _)| *version == self.version);
        let version = version.map_or("1.1", |(_, name)| name);
        let reason = self.reason.replace('\n', " ");
        let (id, body) = match &self.body {
            Content::Inline(body) => ("-", &body[..]),
            Content::Separate { id } => (id.as_str(), &[][..]),
        };
        let mut value =
            format!("1 answer {sent} {received} {length} {id} {status} {version} {reason}\n")
                .into_bytes();
        for (name, content) in &head.headers {
            value.extend([name.as_str().as_bytes(), b":", content.as_bytes(), b"\n"].concat());
        }
        value.push(b'\n');
        value.extend_from_slice(body);
        value.into()
    }
}

fn take_line(text: &mut Bytes) -> Option<Bytes> {
    let end = text.iter().position(|&byte| byte == b'\n')?;
    Some(text.split_to(end + 1).slice(..end))
}

fn take_headers(text: &mut Bytes) -> Option<HeaderMap> {
    let mut headers = HeaderMap::with_capacity(12);
    loop {
        let line = take_line(text)?;
        if line.is_empty() {
            return Some(headers);
        }
        let colon = line.iter().position(|&byte| byte == b':')?;
        let name = HeaderName::from_bytes(&line[..colon]).ok()?;
        headers
            .try_append(name, HeaderValue::from_maybe_shared(line.slice(colon + 1..)).ok()?)
            .ok()?;
    }
}
