//! Matches a request's path against a route's pattern.

use std::fmt;

use regex_lite::Regex;

use crate::MockRequest;
use crate::request::decode;

/// The path pattern of a route. Any string converts to a `MockPath`:
///
/// | String | Matches |
/// |---|---|
/// | `/users` | That path, on any host, with or without the base URL's path before it |
/// | `/users/{id}` | Any one segment in place of `{id}` |
/// | `/files/*`, `*` | Anything in place of a final `*` |
/// | `https://api.test/users` | That origin and path |
/// | `/users?page=2` | That path, with at least those params |
#[derive(Clone)]
pub struct MockPath {
    text: String,
    regex: Option<Result<Regex, String>>,
}

impl MockPath {
    /// Matches paths in which a regular expression finds a match. Named groups become path params.
    pub fn regex(pattern: &str) -> Self {
        Self {
            text: pattern.to_owned(),
            regex: Some(Regex::new(pattern).map_err(|it| it.to_string())),
        }
    }

    pub(crate) fn regex_error(&self) -> Option<&str> {
        self.regex.as_ref()?.as_ref().err().map(String::as_str)
    }

    /// Returns the path pattern, and the query string that follows it.
    pub(crate) fn split(&self) -> (&str, &str) {
        if self.regex.is_some() {
            return (&self.text, "");
        }
        self.text.split_once('?').unwrap_or((&self.text, ""))
    }

    /// Returns the captured path parameters if the request's path matches, and otherwise `None`.
    pub(crate) fn captures(&self, request: &MockRequest) -> Option<Vec<(String, String)>> {
        let url = request.request().url();
        let path = request.path();
        let (pattern, _) = self.split();
        if self.regex.is_none() && pattern.contains("://") {
            let whole = format!("{}://{}{path}", url.scheme_str()?, url.authority()?);
            return segments(pattern, &whole).or_else(|| segments(&format!("{pattern}/"), &whole));
        }
        let mut paths = [Some(path), path_relative_to_base(request)].into_iter().flatten();
        match &self.regex {
            None => {
                let pattern = pattern.trim_start_matches('/');
                paths.find_map(|path| segments(pattern, path.strip_prefix('/')?))
            }
            Some(regex) => {
                let regex = regex.as_ref().ok()?;
                let found = paths.find_map(|path| regex.captures(path))?;
                let group =
                    |name: &str| Some((name.to_owned(), decode(found.name(name)?.as_str())));
                Some(regex.capture_names().flatten().filter_map(group).collect())
            }
        }
    }

    /// Returns how much the request's path differs from the pattern, from 0 (identical) to 100.
    pub(crate) fn distance(&self, request: &MockRequest) -> usize {
        let path = path_relative_to_base(request).unwrap_or(request.path());
        let (pattern, _) = self.split();
        let similarity = strsim::normalized_levenshtein(pattern, path);
        ((1.0 - similarity) * 100.0) as usize
    }
}

/// Returns the request's path relative to the base URL's path.
fn path_relative_to_base(request: &MockRequest) -> Option<&str> {
    let sent = request.request();
    let base_url = sent.replica_base_url().or(sent.config().get_base_url())?;
    let base = base_url.split(['?', '#']).next()?;
    let base_path = match base.split_once("//") {
        Some((_, rest)) => &rest[rest.find('/')?..],
        None => base,
    };
    match request.path().strip_prefix(base_path.trim_end_matches('/'))? {
        "" => Some("/"),
        rest => rest.starts_with('/').then_some(rest),
    }
}

fn segments(pattern: &str, path: &str) -> Option<Vec<(String, String)>> {
    let mut wanted = pattern.split('/').peekable();
    let mut found = path.split('/');
    let mut captures = Vec::new();
    while let Some(want) = wanted.next() {
        let segment = found.next()?;
        match want.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
            Some(name) if !segment.is_empty() => captures.push((name.to_owned(), decode(segment))),
            None if want == "*" && wanted.peek().is_none() => return Some(captures),
            None if want == "*" || decode(want) == decode(segment) => {}
            _ => return None,
        }
    }
    if found.next().is_some() {
        return None;
    }
    Some(captures)
}

impl<T: AsRef<str>> From<T> for MockPath {
    fn from(text: T) -> Self {
        Self { text: text.as_ref().to_owned(), regex: None }
    }
}

impl fmt::Debug for MockPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.split().0)
    }
}
