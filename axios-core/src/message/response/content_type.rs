//! Parses the `Content-Type` header.

use http::HeaderMap;
use http::header::CONTENT_TYPE;

use crate::formats::syntax::split;

fn content_type(headers: &HeaderMap) -> &[u8] {
    headers.get_all(CONTENT_TYPE).iter().next_back().map_or(&[], |value| value.as_bytes())
}

/// The content type in lower case, without its parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    String::from_utf8_lossy(essence(content_type(headers))).to_ascii_lowercase()
}

fn essence(content_type: &[u8]) -> &[u8] {
    content_type.split(|byte| b";,".contains(byte)).next().unwrap_or_default().trim_ascii()
}

pub(super) fn is_json(headers: &HeaderMap) -> bool {
    let media_type = media_type(headers);
    media_type.ends_with("/json") || media_type.ends_with("+json")
}

/// One `name=value` parameter of a `Content-Type` header, unparsed.
pub(crate) struct Parameter<'a>(pub(crate) &'a [u8]);

impl<'a> Parameter<'a> {
    pub(crate) fn is(&self, name: &str) -> bool {
        let own_name = self.0.split(|&byte| byte == b'=').next().unwrap_or_default();
        own_name.trim_ascii().eq_ignore_ascii_case(name.as_bytes())
    }

    fn value(&self) -> Option<&'a str> {
        let (_, value) = str::from_utf8(self.0).ok()?.split_once('=')?;
        Some(value.trim().trim_matches(['"', '\'']))
    }
}

/// Returns the parameters of `Content-Type`. A semicolon inside quotes is not a separator.
pub(crate) fn parameters(headers: &HeaderMap) -> impl Iterator<Item = Parameter<'_>> {
    parameters_of(content_type(headers))
}

fn parameters_of(content_type: &[u8]) -> impl Iterator<Item = Parameter<'_>> {
    let start = content_type.iter().position(|&byte| byte == b';');
    let pieces = start.into_iter().flat_map(|start| split(&content_type[start..], b';'));
    let pieces = pieces.flat_map(|piece| split(piece, b','));
    pieces.filter(|piece| piece.contains(&b'=')).map(Parameter)
}

/// Returns the `charset` parameter. As in the Fetch standard, if a later `Content-Type` line repeats the
/// media type without a charset, the earlier line's charset applies.
pub(super) fn charset(headers: &HeaderMap) -> Option<&str> {
    let last = essence(content_type(headers));
    let lines = headers.get_all(CONTENT_TYPE).iter().rev().map(http::HeaderValue::as_bytes);
    let repeats = lines.take_while(|line| essence(line).eq_ignore_ascii_case(last));
    repeats.flat_map(parameters_of).find(|parameter| parameter.is("charset"))?.value()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_charset_is_found_among_parameters() {
        for (content_type, charset) in [
            ("text/plain", None),
            ("text/plain;charset=latin1", Some("latin1")),
            ("text/plain; CHARSET = \"Shift_JIS\" ", Some("Shift_JIS")),
            ("text/plain; a=\"x;charset=no\"; charset=gbk", Some("gbk")),
            ("text/plain; a=\"\\\";charset=no\"", None),
            ("text/plain; charset=gbk, text/plain; charset=gbk", Some("gbk")),
            ("text/plain; xcharset=no; charset", None),
            ("text/csv; charset=gbk\nTEXT/CSV", Some("gbk")),
            ("text/csv; charset=gbk\ntext/csv; charset=big5", Some("big5")),
            ("text/csv; charset=gbk\ntext/html\ntext/csv", None),
        ] {
            let lines = content_type.lines();
            let headers = lines.map(|line| (super::CONTENT_TYPE, line.parse().unwrap())).collect();
            assert_eq!(super::charset(&headers), charset, "{content_type}");
        }
    }
}
