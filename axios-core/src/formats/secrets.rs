//! Guesses whether a header, parameter or field contains a secret, from its name alone.
//!
//! There are several rules, because a wrong guess has a different cost in each use. Logs and `Debug` output
//! use the opposite approach: `redact` lists the names that are known to be harmless, and hides all others.

use http::{HeaderName, header};

/// Returns true for the headers that always count as credentials, and so are withheld from other origins,
/// even if `sensitive_headers` omits them.
pub(crate) fn is_credential_header(name: &HeaderName) -> bool {
    name == header::AUTHORIZATION || name == header::COOKIE
}

/// Returns true for headers whose value is an authentication scheme followed by a secret or a challenge.
pub(crate) fn is_authentication_header(name: &HeaderName) -> bool {
    name == header::AUTHORIZATION
        || name == header::PROXY_AUTHORIZATION
        || name == header::WWW_AUTHENTICATE
        || name == header::PROXY_AUTHENTICATE
}

/// Returns true if a header's name suggests that it identifies a user. The match is broad, since a false
/// positive only stops one call from reusing another's response.
///
/// The keys of stored cache entries depend on this function, so its results must never change.
pub(crate) fn has_credential_hint(name: &HeaderName) -> bool {
    const CREDENTIAL_HINTS: [&str; 9] =
        ["auth", "credential", "jwt", "key", "pass", "secret", "session", "sign", "token"];
    // Scan the name only once, since the cache calls this for every header of every request.
    let name = name.as_str().as_bytes();
    (0..name.len())
        .any(|at| CREDENTIAL_HINTS.iter().any(|hint| name[at..].starts_with(hint.as_bytes())))
}

/// Returns true if `name` indicates a secret in any context, including a JSON field.
pub fn is_secret_field(name: &str) -> bool {
    const ENDINGS: &str = "accesskey apikey appkey assertion authkey authorization codeverifier \
        consumerkey cookie credential credentials devicecode jwt licensekey passcode passphrase \
        passwd password passwordconfirmation privatekey pwd secret secretkey sessionid sessionkey \
        subscriptionkey token";

    let name = normalize_name(name);
    let is_cursor = name.strip_suffix("token").is_some_and(is_cursor_prefix);
    // CORS headers such as `Access-Control-Allow-Credentials` mention credentials but contain none.
    let is_cors = name.starts_with("accesscontrol");
    ENDINGS.split(' ').any(|ending| name.ends_with(ending)) && !is_cursor && !is_cors
}

/// Returns true if the words before `token` show it to be a pagination cursor, as in `next_page_token`. Every
/// word must be a known one, since `page_access_token` and `pagerduty_token` are secrets.
fn is_cursor_prefix(mut words: &str) -> bool {
    const CURSOR_WORDS: &str = "continuation cursor next page pagination previous prev sync";
    const NEUTRAL_WORDS: &str =
        "amz backward delta first forward goog last list ms new query results result start x";

    let mut has_cursor_word = false;
    while !words.is_empty() {
        let strip = |list: &str| list.split(' ').find_map(|word| words.strip_prefix(word));
        has_cursor_word |= strip(CURSOR_WORDS).is_some();
        let Some(rest) = strip(CURSOR_WORDS).or_else(|| strip(NEUTRAL_WORDS)) else { return false };
        words = rest;
    }
    has_cursor_word
}

/// Returns true if `name` indicates a secret in a query string, a form or a header.
pub fn is_secret_param(name: &str) -> bool {
    /// Names that indicate a secret as a parameter or header, but are usually ordinary data in JSON.
    const NAMES: &str =
        "auth code key otp pass session sid sig signature xamzsignature xauth xgoogsignature";

    let normalized = normalize_name(name);
    is_secret_field(name) || NAMES.split(' ').any(|known| normalized == known)
}

/// Converts a name to lower case, and removes its punctuation.
pub fn normalize_name(name: &str) -> String {
    let letters = name.chars().filter(|character| character.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whether_a_name_is_secret_depends_on_its_context() {
        for (name, in_json, as_param, identifies_user) in [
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
            assert_eq!(found, (in_json, as_param, identifies_user), "{name}");
        }
    }
}
