//! Parses a token endpoint's response, including the non-standard forms that real servers send.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};

use super::Grant;
use crate::layer::Token;
use crate::{Error, ErrorKind, IntoHeaderValue, Response, Result};

type Fields = Map<String, Value>;

/// OAuth error codes that report a problem on the server's side.
const OUTAGES: [&str; 3] = ["server_error", "slow_down", "temporarily_unavailable"];

/// OAuth error codes that report a problem with the app or its request, not with the refresh token.
const APP_ERRORS: [&str; 4] =
    ["invalid_client", "invalid_scope", "unauthorized_client", "unsupported_grant_type"];
/// Error codes that mean that a refresh token will never work again. RFC 6749 defines only `invalid_grant`.
const TOKEN_ERRORS: [&str; 9] = [
    "invalid_grant",
    "token_expired",
    "token_revoked",
    "bad_refresh_token",
    "consent_required",
    "interaction_required",
    "login_required",
    "mfa_required",
    "user_disabled",
];

/// Returns the access token, and the new refresh token if there is one. Error messages never include any of
/// `secrets`.
pub(super) fn read(
    response: Response,
    grant: Grant,
    secrets: &[Option<&str>],
) -> Result<(Token, Option<String>)> {
    let fields = fields(response.text());
    let text = |name| fields.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
    let has_error = !matches!(fields.get("error"), None | Some(Value::Null | Value::Bool(false)));
    let access_token = text("access_token");
    if !response.status().is_success() || (has_error && access_token.is_none()) {
        let status = response.status();
        let error = rejection_error(response, text("error"), has_error, secrets);
        let is_outage = error.is_transient()
            || status.is_server_error()
            || text("error").is_some_and(|code| OUTAGES.contains(&code));
        let is_rejected = match grant {
            Grant::RefreshToken => status != 404 && is_about_refresh_token(&fields),
            // A failure with no `error` field more likely comes from a gateway, a firewall or a wrong URL.
            Grant::ClientCredentials => status == 401 || (has_error && status != 404),
        };
        return Err(error.with_needs_sign_in(is_rejected && !is_outage));
    }
    let reason = match (access_token, text("token_type")) {
        (None, _) if fields.is_empty() => "is neither a JSON object nor a form",
        (None, _) => "has no access_token",
        (Some(token), _) if token.into_header_value().is_none() => {
            "has an access_token that no header can hold"
        }
        // Reject only the `mac` and `dpop` token types. A token of any other type, such as "bot" or "N_A", is
        // sent as a bearer token.
        (_, Some(kind))
            if kind.eq_ignore_ascii_case("mac") || kind.eq_ignore_ascii_case("dpop") =>
        {
            "has a token_type that needs each request signed"
        }
        (Some(token), _) => {
            let mut token = Token::new(token);
            if let Some(lifetime) = fields.get("expires_in").and_then(lifetime) {
                token = token.expires_in(lifetime);
            }
            return Ok((token, text("refresh_token").map(str::to_owned)));
        }
    };
    let error = Error::new(ErrorKind::Decode, format!("the token endpoint's reply {reason}"));
    // Leave the response body out of the error, since it may hold a token under another field name.
    Err(error.with_response(response.with_body("")))
}

/// Parses the body as JSON or as a URL-encoded form. Servers send the wrong `Content-Type` for both, so the
/// format is detected from the content.
fn fields(text: &str) -> Fields {
    let text = text.trim();
    if text.starts_with('{') {
        return serde_json::from_str(text).unwrap_or_default();
    }
    if text.contains(['<', ' ', '\n']) {
        return Fields::new();
    }
    let decoded =
        |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let pairs = text.split('&').filter_map(|pair| pair.split_once('='));
    pairs.map(|(name, value)| (decoded(name), decoded(value).into())).collect()
}

/// Parses `expires_in`, which is seconds as a number or a string. Returns `None` for zero, which some
/// servers use for "never expires".
fn lifetime(expires_in: &Value) -> Option<Duration> {
    let seconds = expires_in.as_f64().or_else(|| expires_in.as_str()?.trim().parse().ok())?;
    Duration::try_from_secs_f64(seconds).ok().filter(|lifetime| !lifetime.is_zero())
}

/// Builds the error for a rejected token request. Some servers echo rejected secrets in the error
/// description, and even in the error code. So the message includes the code only if it looks like an
/// identifier. The full body stays available in the error's response.
fn rejection_error(
    response: Response,
    code: Option<&str>,
    has_error: bool,
    secrets: &[Option<&str>],
) -> Error {
    let status = response.status();
    let is_harmless = |code: &&str| {
        code.len() <= 40
            && code.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_')
            && !secrets.iter().flatten().any(|secret| !secret.is_empty() && code.contains(secret))
    };
    let mut message = format!("the token endpoint answered {}", status.as_u16());
    if let Some(code) = code.filter(is_harmless) {
        message = format!("{message} with the error {code}");
    } else if has_error {
        message += " with an error";
    }
    Error::new(ErrorKind::Status, message).with_response(response)
}

/// Returns true if an error response means that the refresh token is invalid. Some servers report this only
/// in the description, under `invalid_request` or a custom code, and some nest their errors.
fn is_about_refresh_token(fields: &Fields) -> bool {
    let texts: Vec<_> = fields.values().flat_map(strings_in).collect();
    if texts.iter().any(|text| APP_ERRORS.contains(text)) {
        return false;
    }
    texts.iter().any(|text| TOKEN_ERRORS.contains(text) || calls_refresh_token_invalid(text))
}

fn strings_in(value: &Value) -> Vec<&str> {
    match value {
        Value::String(text) => vec![text],
        Value::Array(items) => items.iter().flat_map(strings_in).collect(),
        Value::Object(members) => members.values().flat_map(strings_in).collect(),
        _ => Vec::new(),
    }
}

/// Returns true for text such as "invalid_refresh_token" or "The refresh token has been revoked".
fn calls_refresh_token_invalid(text: &str) -> bool {
    const FILLERS: [&str; 6] = ["", "is", "was", "has", "been", "already"];
    const INVALID_WORDS: [&str; 6] =
        ["invalid", "expired", "revoked", "unknown", "used", "not found"];
    let text = text.to_ascii_lowercase();
    let words = text.split(|it: char| !it.is_ascii_alphabetic());
    let text = words.filter(|word| !FILLERS.contains(word)).collect::<Vec<_>>().join(" ");
    INVALID_WORDS.iter().any(|word| {
        text.contains(&format!("{word} refresh token"))
            || text.contains(&format!("refresh token {word}"))
    })
}
