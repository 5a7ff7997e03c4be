//! Decides which values a cassette redacts, from `axios-core`'s list of secret names and the user's rules.

use std::sync::Arc;

use axios_core::__private::{is_secret_field, is_secret_param, normalize_name};

/// The prefix of the placeholders that replace secrets in a HAR file.
pub(super) const MARK: &str = "REDACTED";

/// Parameter names that are used both for secrets and for ordinary values.
const AMBIGUOUS: [&str; 2] = ["code", "key"];

pub(super) type Rule = Arc<shared_dyn!(Fn(&str, &str) -> bool)>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Site {
    /// The name of a query parameter, a form field or a header.
    Param,
    Json,
}

#[derive(Clone, Default)]
pub(super) struct Secrets {
    rules: Vec<Rule>,
    /// The normalized names that the user has excluded from redaction with `show`.
    pub(super) shown: Vec<String>,
    pub(super) shows_all: bool,
}

pub(super) fn has_placeholder(value: &[u8]) -> bool {
    value.windows(MARK.len()).any(|window| window == MARK.as_bytes())
}

impl Secrets {
    /// Returns three sets of rules for which recorded values match anything, to be tried in order when
    /// matching a request. In the first, no value is treated as a secret. In the second, all secrets match
    /// anything, except those named `code` or `key`. In the third, all secrets do.
    pub(super) fn tiers(&self) -> [Self; 3] {
        let mut unambiguous = self.clone();
        unambiguous.shown.extend(AMBIGUOUS.map(str::to_owned));
        [Self { shows_all: true, ..Self::default() }, unambiguous, self.clone()]
    }

    pub(super) fn add(&mut self, rule: Rule) {
        self.rules.push(rule);
    }

    pub(super) fn shows(&self, name: &str) -> bool {
        self.shows_all || (!self.shown.is_empty() && self.shown.contains(&normalize_name(name)))
    }

    pub(super) fn hides(&self, site: Site, name: &str, value: &str) -> bool {
        let is_known = match site {
            Site::Param => is_secret_param(name) && !is_plain_code(name, value),
            Site::Json => is_secret_field(name),
        };
        (is_known || self.rules.iter().any(|rule| rule(name, value))) && !self.shows(name)
    }
}

/// True for a `code` or `key` whose value looks like a currency, a country, a status or a locale, such as
/// `EUR`, `de`, `404` or `en-US`.
fn is_plain_code(name: &str, value: &str) -> bool {
    let is_plain = match value.len() {
        1..=3 => true,
        5 if value.as_bytes()[2] == b'-' || value.as_bytes()[2] == b'_' => true,
        4..=5 => value.bytes().all(|byte| byte.is_ascii_uppercase()),
        _ => false,
    };
    is_plain && AMBIGUOUS.iter().any(|ambiguous| name.eq_ignore_ascii_case(ambiguous))
}
