//! Version 1 of the values in a store.
//!
//! | Value | Holds |
//! |---|---|
//! | Nothing | An answer that was withdrawn |
//! | `1 vary NAME NAME..`, a line feed | The headers that choose among variants |
//! | `1 answer SENT RECEIVED LENGTH ID STATUS VERSION REASON`, a line for each header, an empty line | An answer. Times are milliseconds since 1970. With the ID `-` the body follows |
//! | An ID of 16 characters, and a body | The body of the answer with that ID |
//! | `1 renewal RECEIVED RUN`, a line feed | That run of a program began to renew the answer that came at that time |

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
    Answer(Entry),
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) head: Head,
    pub(crate) version: Version,
    /// Empty where it is the usual one.
    pub(crate) reason: String,
    pub(crate) length: u64,
    pub(crate) body: Content,
}

#[derive(Clone)]
pub(crate) enum Content {
    Here(Bytes),
    /// The ID keeps an answer from being joined with the body of one that has replaced it.
    Apart {
        id: String,
    },
}

pub(crate) fn write_vary(names: &[HeaderName]) -> Bytes {
    format!("1 vary {}\n", names.iter().map(HeaderName::as_str).collect::<Vec<_>>().join(" "))
        .into()
}

/// The start of the note that a renewal of this answer has begun.
pub(crate) fn renewal_of(entry: &Entry) -> String {
    format!("1 renewal {} ", milliseconds(entry.head.received))
}

fn milliseconds(time: SystemTime) -> u128 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis()
}

impl Value {
    /// Gives `None` for anything that is not a whole value of this version.
    pub(crate) fn read(mut value: Bytes) -> Option<Self> {
        let first = take_line(&mut value)?;
        match str::from_utf8(&first).ok()?.strip_prefix("1 ")?.split_once(' ')? {
            ("vary", names) => names
                .split(' ')
                .map(|name| name.parse().ok())
                .collect::<Option<_>>()
                .map(Self::Vary),
            ("answer", fields) => Entry::read(fields, value).map(Self::Answer),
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
            "-" if rest.len() as u64 == length => Content::Here(rest),
            "-" => return None,
            id => Content::Apart { id: id.to_owned() },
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
            Content::Here(body) => ("-", &body[..]),
            Content::Apart { id } => (id.as_str(), &[][..]),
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
