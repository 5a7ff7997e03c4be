//! Parses the lists and parameters that many headers use, as in section 5.6 of RFC 9110.

/// Splits a header value at `separator`, except inside quotes. Pieces are trimmed, and empty ones are
/// skipped.
pub fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    split_pieces(text, separator, false)
}

/// Like [`split`], for a `Link` header. Also ignores separators inside the `<...>` at the start of a piece.
pub(crate) fn split_links(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    split_pieces(text, separator, true)
}

fn split_pieces(text: &[u8], separator: u8, has_brackets: bool) -> impl Iterator<Item = &[u8]> {
    let mut closer = None;
    let mut is_escaped = false;
    let mut is_start = true;
    let ends_piece = move |&byte: &u8| {
        let ends = closer.is_none() && byte == separator;
        match (closer, byte) {
            _ if is_escaped => is_escaped = false,
            (Some(b'"'), b'\\') => is_escaped = true,
            (Some(awaited), _) if byte == awaited => closer = None,
            (None, b'"') => closer = Some(b'"'),
            (None, b'<') if has_brackets && is_start => closer = Some(b'>'),
            _ => {}
        }
        is_start = ends || (is_start && byte.is_ascii_whitespace());
        ends
    };
    text.split(ends_piece).map(<[u8]>::trim_ascii).filter(|piece| !piece.is_empty())
}

/// Parses `name=value` or `name="value"`. Returns the name in lower case, and the value without its quotes.
pub fn parameter(piece: &[u8]) -> (String, Vec<u8>) {
    let mut halves = piece.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
    let name = String::from_utf8_lossy(halves.next().unwrap_or_default()).to_ascii_lowercase();
    let value = halves.next().unwrap_or_default();
    match value.strip_prefix(b"\"") {
        Some(after_quote) => (name, unquote(after_quote)),
        None => (name, value.to_vec()),
    }
}

fn unquote(after_quote: &[u8]) -> Vec<u8> {
    let mut bytes = after_quote.iter().copied();
    let mut value = Vec::new();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => break,
            b'\\' => value.extend(bytes.next()),
            _ => value.push(byte),
        }
    }
    value
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_list_is_split_outside_quotes_and_brackets() {
        for (list, pieces) in [
            (" a ,, b,", vec!["a", "b"]),
            (r#"a="1,\",2", b"#, vec![r#"a="1,\",2""#, "b"]),
            (r#"</a,"b>; x, </c>"#, vec![r#"</a,"b>; x"#, "</c>"]),
            ("a<b, c", vec!["a<b", "c"]),
        ] {
            let found: Vec<_> = super::split_links(list.as_bytes(), b',').collect();
            assert_eq!(found, pieces.iter().map(|piece| piece.as_bytes()).collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_bracket_hides_nothing_in_other_headers() {
        assert_eq!(super::split(b"<x, no-store", b',').last(), Some(&b"no-store"[..]));
    }

    #[test]
    fn a_parameter_loses_its_quotes() {
        for (piece, name, value) in
            [("A = b", "a", "b"), (r#"a="b\"=\\" c"#, "a", r#"b"=\"#), ("flag", "flag", "")]
        {
            assert_eq!(super::parameter(piece.as_bytes()), (name.to_owned(), value.into()));
        }
    }
}
