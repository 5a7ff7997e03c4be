//! Which names hold secrets.

use std::sync::Arc;

/// What stands in a file for a secret begins with this.
pub(super) const MARK: &str = "REDACTED";

/// A name that ends in one of these is a secret's, wherever it is.
const ENDINGS: &str = "accesskey apikey assertion authorization codeverifier cookie credential credentials \
    devicecode jwt passcode passphrase passwd password passwordconfirmation privatekey pwd secret secretkey \
    sessionid sessionkey subscriptionkey token";
/// These are secrets in a URL, a form or a header, and mostly data in JSON.
const OUTSIDE_JSON: &str =
    "auth code key otp pass session sid sig signature xamzsignature xauth xgoogsignature";
/// A token with one of these in its name is a place in a list, which is no secret.
const CURSORS: &str = "continuation cursor next page pagination prev sync";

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

/// A name in lower case, without punctuation.
pub(super) fn plain(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Secrets {
    pub(super) fn add(&mut self, rule: Rule) {
        self.0.push(rule);
    }

    pub(super) fn hides(&self, site: Site, name: &str, value: &str) -> bool {
        let word = plain(name);
        let is_cursor =
            word.ends_with("token") && CURSORS.split(' ').any(|cursor| word.contains(cursor));
        // It says whether a browser may send credentials, and holds none.
        let is_cors = word.starts_with("accesscontrol");
        (ENDINGS.split(' ').any(|ending| word.ends_with(ending)) && !is_cursor && !is_cors)
            || (site == Site::Param && OUTSIDE_JSON.split(' ').any(|usual| word == usual))
            || self.0.iter().any(|rule| rule(name, value))
    }
}
