//! Path parameters: `/users/{id}`, and `/files/{*path}`.

use percent_encoding::{AsciiSet, percent_decode_str, utf8_percent_encode};

use super::{invalid, join};
use crate::formats::params::UNRESERVED;
use crate::{Error, Params, Result};

const WITH_SLASHES: &AsciiSet = &UNRESERVED.remove(b'/');

/// Replaces each `{name}` in the URL's path with its value. The host and the query are not changed.
pub(crate) fn fill(url: &str, params: &Params) -> Result<String> {
    let values: Vec<_> = params.iter().collect();
    let (front, _) = join::split_query(url);
    // Splitting an absolute URL at `/` yields the scheme, an empty string and the host before the path.
    let skipped = if join::is_absolute(url) { 3 } else { 0 };
    let mut out = String::with_capacity(url.len());
    let last = front.matches('/').count();
    for (index, segment) in front.split('/').enumerate() {
        if index > 0 {
            out.push('/');
        }
        if index < skipped {
            out.push_str(segment);
            continue;
        }
        let start = out.len();
        let mut rest = segment;
        let mut filled = None;
        while let Some((before, name, after)) = placeholder(rest) {
            let missing = || invalid(url, &format!("has no value for the path param {{{name}}}"));
            let find =
                |name: &str| values.iter().find(|(key, _)| *key == name).map(|(_, value)| value);
            let (value, set) = match find(name) {
                Some(value) => (value, UNRESERVED),
                None => (name.strip_prefix('*').and_then(find).ok_or_else(missing)?, WITH_SLASHES),
            };
            if !value.is_scalar() {
                return Err(invalid_param(name, "must be a string, a number or a bool"));
            }
            out.push_str(before);
            out.extend(utf8_percent_encode(&value.to_text(), set));
            rest = after;
            filled = Some(name);
        }
        out.push_str(rest);
        // A path may end in a slash, as the key of an S3 folder does.
        let written = &out[start..];
        let written = written.strip_suffix('/').filter(|_| index == last).unwrap_or(written);
        // Reject dot segments. Percent-encoding them would not help, since URL parsers read "%2E%2E" as "..".
        if let Some(name) = filled
            && written.split('/').any(is_empty_or_dots)
        {
            return Err(invalid_param(name, "would make its segment empty, \".\" or \"..\""));
        }
    }
    out.push_str(&url[front.len()..]);
    Ok(out)
}

fn is_empty_or_dots(segment: &str) -> bool {
    matches!(&*percent_decode_str(segment).decode_utf8_lossy(), "" | "." | "..")
}

fn placeholder(segment: &str) -> Option<(&str, &str, &str)> {
    let (before, rest) = segment.split_once('{')?;
    let (name, after) = rest.split_once('}')?;
    Some((before, name, after))
}

fn invalid_param(name: &str, reason: &str) -> Error {
    Error::new(crate::ErrorKind::InvalidUrl, format!("the path param {{{name}}} {reason}"))
}
