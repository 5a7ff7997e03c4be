//! Which names hold secrets.
//!
//! The rules differ by what a wrong guess costs. Output shows nothing that it does not know to be
//! harmless, so its lists, in `redact`, are of the other names.

use http::{HeaderName, header};

/// These headers stay on their origin without being told to.
pub(crate) fn is_credential_header(name: &HeaderName) -> bool {
    name == header::AUTHORIZATION || name == header::COOKIE
}

/// These headers hold a scheme of authentication, and then its secret or its challenge.
pub(crate) fn is_authentication_header(name: &HeaderName) -> bool {
    name == header::AUTHORIZATION
        || name == header::PROXY_AUTHORIZATION
        || name == header::WWW_AUTHENTICATE
        || name == header::PROXY_AUTHENTICATE
}

/// Whether a header may tell one user from another. A wrong guess only keeps two calls from sharing
/// an answer, so this guesses freely. The keys of stored answers depend on it: it must never change.
pub(crate) fn has_credential_hint(name: &HeaderName) -> bool {
    const CREDENTIAL_HINTS: [&str; 9] =
        ["auth", "credential", "jwt", "key", "pass", "secret", "session", "sign", "token"];
    // One pass, since the cache asks this of every header of every request.
    let name = name.as_str().as_bytes();
    (0..name.len())
        .any(|at| CREDENTIAL_HINTS.iter().any(|hint| name[at..].starts_with(hint.as_bytes())))
}

/// Whether a name is a secret's wherever it stands, in JSON too.
pub fn is_secret_field(name: &str) -> bool {
    const ENDINGS: &str = "accesskey apikey appkey assertion authkey authorization codeverifier \
        consumerkey cookie credential credentials devicecode jwt licensekey passcode passphrase \
        passwd password passwordconfirmation privatekey pwd secret secretkey sessionid sessionkey \
        subscriptionkey token";

    let name = normalize_name(name);
    let is_cursor = name.strip_suffix("token").is_some_and(names_a_place);
    // It says whether a browser may send credentials, and holds none.
    let is_cors = name.starts_with("accesscontrol");
    ENDINGS.split(' ').any(|ending| name.ends_with(ending)) && !is_cursor && !is_cors
}

/// Whether the words before `token` make it a place in a list. All of them must be known, since
/// `page_access_token` and `pagerduty_token` are secrets.
fn names_a_place(mut words: &str) -> bool {
    const PLACES: &str = "continuation cursor next page pagination previous prev sync";
    const OTHERS: &str =
        "amz backward delta first forward goog last list ms new query results result start x";

    let mut has_place = false;
    while !words.is_empty() {
        let strip = |list: &str| list.split(' ').find_map(|word| words.strip_prefix(word));
        has_place |= strip(PLACES).is_some();
        let Some(rest) = strip(PLACES).or_else(|| strip(OTHERS)) else { return false };
        words = rest;
    }
    has_place
}

/// Whether a name is a secret's in a query, a form or a header.
pub fn is_secret_param(name: &str) -> bool {
    /// In JSON these are mostly data.
    const NAMES: &str =
        "auth code key otp pass session sid sig signature xamzsignature xauth xgoogsignature";

    let normalized = normalize_name(name);
    is_secret_field(name) || NAMES.split(' ').any(|known| normalized == known)
}

/// A name in lower case, without punctuation.
pub fn normalize_name(name: &str) -> String {
    let letters = name.chars().filter(|character| character.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_judged_by_where_it_stands() {
        for (name, in_json, as_param, parts_users) in [
            ("X-Api-Key", true, true, true),
            ("client_secret", true, true, true),
            ("key", false, true, true),
            ("sid", false, true, false),
            ("next_page_token", false, false, true),
            ("x-ms-continuation-token", false, false, true),
            ("page_access_token", true, true, true),
            ("pagerduty_token", true, true, true),
            ("async-token", true, true, true),
            ("access-control-allow-credentials", false, false, true),
            ("accept", false, false, false),
        ] {
            let hinted = has_credential_hint(&name.parse().unwrap());
            let found = (is_secret_field(name), is_secret_param(name), hinted);
            assert_eq!(found, (in_json, as_param, parts_users), "{name}");
        }
    }
}
