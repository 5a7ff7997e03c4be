//! Inspects a response head (the status line and headers) before hyper parses it.
//!
//! hyper is fastest with its default limit of 100 headers, and can only reject all malformed header lines
//! or skip all of them. So an ordinary head is passed to hyper unchanged. Any other head is parsed here,
//! and hyper gets only the lines that it needs to find the end of the body.

use axios_core::__private::split;
use axios_core::{Error, Result};
use bytes::Bytes;
use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderName, HeaderValue};
use memchr::{memchr_iter, memmem};

use crate::exchange::{head_too_large, too_many_headers};

const HYPER_MAX_HEADERS: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The maximum size of the status line and headers in bytes, including 1xx responses.
    pub(super) size: usize,
    pub(super) headers: usize,
}

/// True if the bytes start with the complete, well-formed status line and headers of a response that is not
/// 1xx. Returning `false` is always safe, and only selects the slower parser.
pub(super) fn is_ordinary(bytes: &[u8], limits: Limits) -> bool {
    let max_lines = limits.headers.min(HYPER_MAX_HEADERS) + 2;
    let mut start = 0;
    for (count, end) in memchr_iter(b'\n', bytes).take(max_lines).enumerate() {
        let Some(line) = bytes[start..end].strip_suffix(b"\r") else { return false };
        start = end + 1;
        if count == 0 {
            let has_final_status = line.is_ascii() && matches!(line.get(9), Some(b'2'..=b'9'));
            if !has_final_status {
                return false;
            }
        } else if line.is_empty() {
            // Each line's CRLF must be its only control bytes.
            return start <= limits.size && count_controls(&bytes[..start]) == 2 * (count + 1);
        } else if !has_plain_name(line) || has_odd_coding(line) {
            return false;
        }
    }
    false
}

/// True if the line is a `Transfer-Encoding` header with any value other than `chunked`.
fn has_odd_coding(line: &[u8]) -> bool {
    const START: &[u8] = b"transfer-encoding:";
    line.split_at_checked(START.len()).is_some_and(|(start, value)| {
        start.ends_with(b":")
            && start.eq_ignore_ascii_case(START)
            && !value.trim_ascii().eq_ignore_ascii_case(b"chunked")
    })
}

/// Counts ASCII control bytes. Summing in `u8` lets the compiler vectorize the loop.
fn count_controls(bytes: &[u8]) -> usize {
    let count = |run: &[u8]| run.iter().map(|byte| u8::from(byte.is_ascii_control())).sum::<u8>();
    bytes.chunks(224).map(|run| usize::from(count(run))).sum()
}

fn has_plain_name(line: &[u8]) -> bool {
    static IS_PLAIN: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0_u8;
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
            byte += 1;
        }
        table
    };
    let end = line.iter().position(|&byte| !IS_PLAIN[usize::from(byte)]);
    end.is_some_and(|end| end > 0 && line[end] == b':')
}

/// A response's status line and headers, when parsed by this module instead of hyper.
pub(super) struct Head {
    /// The reason phrase. It is saved here because hyper's parser blanks a phrase that is not ASCII.
    pub(super) phrase: Vec<u8>,
    pub(super) headers: HeaderMap,
}

pub(super) enum Progress {
    Partial,
    /// The fully parsed status line and headers, and the bytes to pass to hyper: a shortened copy of those
    /// lines, followed by whatever was received after the headers.
    Whole(Head, Bytes),
    /// Bytes that are not an HTTP response. They are passed to hyper, which reports the error.
    NotHttp(Bytes),
}

/// Accumulates a response's status line and headers, and discards any 1xx responses before them.
#[derive(Default)]
pub(super) struct Reader {
    bytes: Vec<u8>,
    head_start: usize,
    line_start: usize,
    headers: usize,
    has_continue: bool,
}

impl Reader {
    /// True if `100 Continue` was among the 1xx responses.
    pub(super) fn has_continue(&self) -> bool {
        self.has_continue
    }

    pub(super) fn push(&mut self, more: &[u8], limits: Limits) -> Result<Progress> {
        let known = self.bytes.len();
        self.bytes.extend_from_slice(more);
        let ends = memchr_iter(b'\n', more).map(|at| known + at + 1);
        for end in ends.take_while(|&end| end <= limits.size) {
            let start = std::mem::replace(&mut self.line_start, end);
            let line = &self.bytes[start..end];
            let is_header =
                start > self.head_start && !is_continuation(line) && line.contains(&b':');
            if is_header {
                self.headers += 1;
            }
            if self.headers > limits.headers {
                return Err(too_many_headers(limits.headers));
            }
            if !matches!(line, b"\n" | b"\r\n") {
                continue;
            }
            match status(&self.bytes[self.head_start..end]) {
                Ok(interim @ (None | Some(100 | 102..200))) => {
                    self.has_continue |= interim == Some(100);
                    self.head_start = end;
                    self.headers = 0;
                }
                Ok(Some(_)) => {
                    return rewrite_head(&self.bytes[self.head_start..start], &self.bytes[end..]);
                }
                Err(_) => break,
            }
        }
        let unfinished = &self.bytes[self.head_start..];
        if status(unfinished).is_err() {
            return Ok(Progress::NotHttp(Bytes::copy_from_slice(unfinished)));
        }
        if self.bytes.len() >= limits.size {
            return Err(head_too_large(limits.size));
        }
        Ok(Progress::Partial)
    }
}

const STATUS_END: usize = "HTTP/1.1 200".len();

/// Parses the status code, or returns `None` if too little of the response has arrived.
fn status(head: &[u8]) -> Result<Option<u16>, httparse::Error> {
    let mut response = httparse::Response::new(&mut []);
    response.parse(&head[..head.len().min(STATUS_END + 1)])?;
    Ok(response.code)
}

fn rewrite_head(head: &[u8], rest: &[u8]) -> Result<Progress> {
    let mut lines = head.split_inclusive(|&byte| byte == b'\n');
    let status_line = lines.next().unwrap_or_default();
    let mut headers = parse_fields(unfold(lines))?;
    let mut short = status_line.to_vec();
    let mut add_line = |name: HeaderName, value: &[u8]| {
        short.extend([name.as_ref(), &b": "[..], value, b"\r\n"].concat());
    };
    for name in [CONNECTION, CONTENT_LENGTH] {
        let mut values: Vec<_> = headers.get_all(&name).iter().map(HeaderValue::as_bytes).collect();
        // hyper ignores a `Connection` line that is not ASCII, so joining such a value to the others would
        // hide them all.
        values.retain(|value| name != CONNECTION || value.is_ascii());
        if !values.is_empty() {
            add_line(name, &values.join(&b","[..]));
        }
    }
    if let Some(coding) = framing_coding(&headers)? {
        add_line(TRANSFER_ENCODING, coding);
    } else if transfer_codings(&headers).all(|name| name.eq_ignore_ascii_case(b"identity")) {
        headers.remove(TRANSFER_ENCODING);
    }
    let phrase = status_line.get(STATUS_END..).unwrap_or_default().trim_ascii().to_vec();
    let for_hyper = [&short, &b"\r\n"[..], rest].concat();
    Ok(Progress::Whole(Head { phrase, headers }, for_hyper.into()))
}

fn transfer_codings(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    headers.get_all(TRANSFER_ENCODING).into_iter().flat_map(|value| split(value.as_bytes(), b','))
}

/// Returns the transfer coding that determines where the body ends. A value such as `identity` does not
/// affect framing, but if hyper saw it, hyper would read until the connection closes.
fn framing_coding(headers: &HeaderMap) -> Result<Option<&'static [u8]>> {
    const CHUNKED: &[u8] = b"chunked";
    const KNOWN: [&[u8]; 6] = [CHUNKED, b"gzip", b"x-gzip", b"deflate", b"br", b"zstd"];
    let known = |name: &[u8]| KNOWN.into_iter().find(|known| name.eq_ignore_ascii_case(known));
    let codings: Vec<_> = transfer_codings(headers).filter_map(known).collect();
    let last = codings.last().copied();
    // axios-core does not decode a body at all if one of its codings is unknown, so compression combined
    // with an unknown coding is an error.
    let is_compressed = codings.iter().any(|coding| *coding != CHUNKED);
    let is_harmful = |name: &[u8]| {
        let is_unknown = known(name).is_none() && !name.eq_ignore_ascii_case(b"identity");
        is_unknown && (is_compressed || memmem::find(&name.to_ascii_lowercase(), CHUNKED).is_some())
    };
    if transfer_codings(headers).any(is_harmful) {
        return Err(Error::network("the response's Transfer-Encoding line is malformed"));
    }
    if codings.contains(&CHUNKED) && last != Some(CHUNKED) {
        return Err(Error::network("the response's Transfer-Encoding has a coding after chunked"));
    }
    Ok(last)
}

fn is_continuation(line: &[u8]) -> bool {
    matches!(line, [b' ' | b'\t', ..])
}

fn unfold<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let mut fields: Vec<Vec<u8>> = Vec::new();
    for line in lines {
        match fields.last_mut() {
            Some(field) if is_continuation(line) => {
                field.extend([b" ", line.trim_ascii()].concat());
            }
            _ => fields.push(line.trim_ascii_end().to_vec()),
        }
    }
    fields
}

fn parse_fields(fields: Vec<Vec<u8>>) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for field in fields {
        match parse_field(&field) {
            Some((name, value)) => {
                headers.try_append(name, value).map_err(Error::network)?;
            }
            None => check_junk(&field)?,
        }
    }
    Ok(headers)
}

/// Parses one header line. Whitespace after the name is accepted, as RFC 9112 requires of a client.
fn parse_field(field: &[u8]) -> Option<(HeaderName, HeaderValue)> {
    let colon = field.iter().position(|&byte| byte == b':')?;
    let name = HeaderName::from_bytes(field[..colon].trim_ascii_end()).ok()?;
    let value = HeaderValue::from_bytes(field[colon + 1..].trim_ascii()).ok()?;
    Some((name, value))
}

/// Checks a malformed header line. Such lines are skipped, as in curl and browsers, unless the body would
/// be misread without them.
fn check_junk(field: &[u8]) -> Result<()> {
    // Some servers end a line with a lone carriage return.
    for piece in field.split(|&byte| byte == b'\r') {
        let letters = piece.iter().filter(|byte| byte.is_ascii_alphabetic());
        for name in ["Content-Length", "Transfer-Encoding", "Content-Encoding"] {
            let wanted = name.replace('-', "");
            let found: Vec<u8> = letters.clone().take(wanted.len()).copied().collect();
            if found.eq_ignore_ascii_case(wanted.as_bytes()) {
                return Err(Error::network(format!("the response's {name} line is malformed")));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits { size: 1000, headers: 3 };

    #[test]
    fn only_a_well_formed_head_is_passed_straight_to_hyper() {
        for (head, ordinary) in [
            ("HTTP/1.1 200 OK\r\nA: é\r\nB-c:\r\nD: 1\r\n\r\n\0body", true),
            ("HTTP/1.1 404 \r\n\r\n", true),
            ("HTTP/1.1 200 OK\r\nA: 1\r\n", false),
            ("HTTP/1.1 200 OK\r\nA: 1\r\nA: 2\r\nA: 3\r\nA: 4\r\n\r\n", false),
            ("HTTP/1.1 103 Early\r\n\r\n", false),
            ("HTTP/1.1 200 Très\r\n\r\n", false),
            ("HTTP/1.1 200 OK\nA: 1\n\n", false),
            ("HTTP/1.1 200 OK\r\nA: \x7f\r\n\r\n", false),
            ("HTTP/1.1 200 OK\r\nA b: 1\r\n\r\n", false),
            ("HTTP/1.1 200 OK\r\n: 1\r\n\r\n", false),
            ("\r\nHTTP/1.1 200 OK\r\n\r\n", false),
        ] {
            assert_eq!(is_ordinary(head.as_bytes(), LIMITS), ordinary, "{head:?}");
        }
    }

    #[test]
    fn a_line_that_is_not_ascii_hides_no_other() {
        for line in ["connection: close", "transfer-encoding: chunked"] {
            let (name, _) = line.split_once(':').unwrap();
            let head = format!("HTTP/1.1 200 OK\r\n{name}: é\r\n{line}\r\n\r\n");
            let progress = Reader::default().push(head.as_bytes(), LIMITS);
            let Ok(Progress::Whole(_, short)) = progress else { panic!("{line}") };
            assert_eq!(short, format!("HTTP/1.1 200 OK\r\n{line}\r\n\r\n"));
        }
    }

    #[test]
    fn a_head_parses_the_same_however_it_is_split() {
        let bytes =
            b"\r\nHTTP/1.1 100 Go\r\n\r\nHTTP/1.1 200 OK\nA : b\r\n\tc\r\njunk\r\nContent-Length: 0\n\r\n";
        for size in 1..=bytes.len() {
            let mut reader = Reader::default();
            let last = bytes.chunks(size).map(|chunk| reader.push(chunk, LIMITS)).last();
            let Some(Ok(Progress::Whole(head, short))) = last else { panic!("cut at {size}") };
            assert_eq!(head.headers.len(), 2);
            assert_eq!(head.headers["a"], "b c");
            assert_eq!(short, "HTTP/1.1 200 OK\ncontent-length: 0\r\n\r\n");
        }
    }
}
