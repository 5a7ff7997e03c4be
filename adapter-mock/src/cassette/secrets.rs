//! Which names a cassette hides: those that the core knows, and the user's.

use std::sync::Arc;

use axios_core::__private::{is_secret_field, is_secret_param};

/// What stands in a file for a secret begins with this.
pub(super) const MARK: &str = "REDACTED";

pub(super) type Rule = Arc<shared_dyn!(Fn(&str, &str) -> bool)>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Site {
    /// In a query, a form or the headers.
    Param,
    Json,
}

#[derive(Clone, Default)]
pub(super) struct Secrets(Vec<Rule>);

pub(super) fn has_mark(value: &[u8]) -> bool {
    value.windows(MARK.len()).any(|window| window == MARK.as_bytes())
}

impl Secrets {
    pub(super) fn add(&mut self, rule: Rule) {
        self.0.push(rule);
    }

    pub(super) fn hides(&self, site: Site, name: &str, value: &str) -> bool {
        let is_known = match site {
            Site::Param => is_secret_param(name),
            Site::Json => is_secret_field(name),
        };
        is_known || self.0.iter().any(|rule| rule(name, value))
    }
}
