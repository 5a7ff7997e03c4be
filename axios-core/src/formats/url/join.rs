//! Joining a base URL, a URL and a query, as text.

/// Returns true if a URL starts with `scheme://` or `//`.
pub(crate) fn is_absolute(url: &str) -> bool {
    let in_scheme = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let scheme = url.bytes().take_while(in_scheme).count();
    match url.as_bytes() {
        [b'/', b'/', ..] => true,
        bytes @ [first, ..] => first.is_ascii_alphabetic() && bytes[scheme..].starts_with(b"://"),
        [] => false,
    }
}

pub(crate) fn without_fragment(url: &str) -> &str {
    url.bytes().position(|byte| byte == b'#').map_or(url, |at| &url[..at])
}

/// Removes `user:password@` from an absolute URL.
pub(crate) fn without_userinfo(url: &str) -> String {
    let start = url.find("//").map_or(0, |at| at + 2);
    let (scheme, rest) = url.split_at(start);
    let authority = rest.split(['/', '\\', '?', '#']).next().unwrap_or_default();
    let host = authority.rfind('@').map_or(0, |at| at + 1);
    [scheme, &rest[host..]].concat()
}

/// Splits a URL into the part before the `?` and the query. The fragment is dropped.
pub(crate) fn split_query(url: &str) -> (&str, &str) {
    match url.bytes().position(|byte| byte == b'?' || byte == b'#') {
        Some(at) => {
            let (front, rest) = url.split_at(at);
            let query = without_fragment(rest).get(1..).unwrap_or_default();
            (front, query)
        }
        None => (url, ""),
    }
}

/// Appends `url` to the base URL's path, with one slash between them. The base's query comes before `url`'s.
pub(crate) fn join(base: &str, url: &str) -> String {
    if url.is_empty() {
        return without_fragment(base).to_owned();
    }
    let (base_path, base_query) = split_query(base);
    let (path, query) = split_query(url);
    let mut out = String::with_capacity(base.len() + url.len() + 1);
    out.push_str(base_path.trim_end_matches('/'));
    out.push('/');
    // A URL parser reads a backslash as a slash and skips tabs and line breaks. With a base of "/", a path
    // that starts with one of these could become `//host`.
    out.push_str(path.trim_start_matches(['/', '\\', '\t', '\n', '\r']));
    push_query(&mut out, base_query);
    push_query(&mut out, query);
    out
}

#[inline]
pub(crate) fn push_query(url: &mut String, query: &str) {
    if query.is_empty() {
        return;
    }
    url.reserve_exact(query.len() + 1);
    match url.find('?') {
        None => url.push('?'),
        Some(at) if at + 1 == url.len() || url.ends_with('&') => {}
        Some(_) => url.push('&'),
    }
    url.push_str(query);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn base_and_url_join_with_one_slash() {
        for (base, url, joined) in [
            ("http://h/v1//", "/a", "http://h/v1/a"),
            ("http://h/a?key=1#f", "b?x=2#g", "http://h/a/b?key=1&x=2"),
            ("http://h/a?key=1", "", "http://h/a?key=1"),
            ("http://h/v1", "jobs/7:stop", "http://h/v1/jobs/7:stop"),
            ("/", "\\other.test", "/other.test"),
            ("/", "/\t/other.test", "/other.test"),
        ] {
            assert_eq!(join(base, url), joined);
        }
    }

    #[test]
    fn only_a_scheme_with_slashes_or_two_slashes_is_absolute() {
        for url in ["http://h", "WEB+a.b-2://h", "//h"] {
            assert!(is_absolute(url), "{url}");
        }
        for url in ["", "/a", "a:b", "1a://h", "://h", "a?next=http://h"] {
            assert!(!is_absolute(url), "{url}");
        }
    }
}
