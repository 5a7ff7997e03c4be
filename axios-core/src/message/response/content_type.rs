//! The parts of a `Content-Type` header.

use http::HeaderMap;
use http::header::CONTENT_TYPE;

use crate::formats::syntax::split;

fn content_type(headers: &HeaderMap) -> &[u8] {
    headers.get_all(CONTENT_TYPE).iter().next_back().map_or(&[], |value| value.as_bytes())
}

/// The content type in lower case, without its parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    let essence = content_type(headers).split(|byte| b";,".contains(byte)).next();
    String::from_utf8_lossy(essence.unwrap_or_default().trim_ascii()).to_ascii_lowercase()
}

pub(super) fn is_json(headers: &HeaderMap) -> bool {
    let media_type = media_type(headers);
    media_type.ends_with("/json") || media_type.ends_with("+json")
}

/// `name=value`, as it was written.
pub(crate) struct Parameter<'a>(pub(crate) &'a [u8]);

impl<'a> Parameter<'a> {
    pub(crate) fn is(&self, name: &str) -> bool {
        let own = self.0.split(|&byte| byte == b'=').next().unwrap_or_default();
        own.trim_ascii().eq_ignore_ascii_case(name.as_bytes())
    }

    fn value(&self) -> Option<&'a str> {
        let (_, value) = str::from_utf8(self.0).ok()?.split_once('=')?;
        Some(value.trim().trim_matches(['"', '\'']))
    }
}

/// A semicolon inside quotes ends nothing.
pub(crate) fn parameters(headers: &HeaderMap) -> impl Iterator<Item = Parameter<'_>> {
    let content_type = content_type(headers);
    let start = content_type.iter().position(|&byte| byte == b';');
    let pieces = start.into_iter().flat_map(|start| split(&content_type[start..], b';'));
    let pieces = pieces.flat_map(|piece| split(piece, b','));
    pieces.filter(|piece| piece.contains(&b'=')).map(Parameter)
}

pub(super) fn charset(headers: &HeaderMap) -> Option<&str> {
    parameters(headers).find(|parameter| parameter.is("charset"))?.value()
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
        ] {
            let headers =
                [(super::CONTENT_TYPE, content_type.parse().unwrap())].into_iter().collect();
            assert_eq!(super::charset(&headers), charset, "{content_type}");
        }
    }
}
