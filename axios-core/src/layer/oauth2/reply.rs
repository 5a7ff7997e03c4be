//! Reading a token endpoint's reply, as real servers write it.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};

use crate::layer::Token;
use crate::{Error, ErrorKind, IntoHeaderValue, Response, Result};

type Fields = Map<String, Value>;

/// The codes with which a server says that the fault is its own.
const OUTAGES: [&str; 3] = ["server_error", "slow_down", "temporarily_unavailable"];

/// Gives the token, and the refresh token if there is a new one. No error quotes one of `secrets`.
pub(super) fn read(
    response: Response,
    secrets: &[Option<&str>],
) -> Result<(Token, Option<String>)> {
    let fields = fields(response.text());
    let text = |name| fields.get(name).and_then(Value::as_str).filter(|text| !text.is_empty());
    let has_error = !matches!(fields.get("error"), None | Some(Value::Null | Value::Bool(false)));
    let access_token = text("access_token");
    if !response.status().is_success() || (has_error && access_token.is_none()) {
        return Err(refusal(response, text("error"), has_error, secrets));
    }
    let fault = match (access_token, text("token_type")) {
        (None, _) if fields.is_empty() => "is neither a JSON object nor a form",
        (None, _) => "has no access_token",
        (Some(token), _) if token.into_header_value().is_none() => {
            "has an access_token that no header can hold"
        }
        // Other types, such as "bot" and "N_A", are sent as bearer tokens all the same.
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
    let error = Error::new(ErrorKind::Decode, format!("the token endpoint's reply {fault}"));
    // Its body may hold a token under another name.
    Err(error.with_response(response.with_body("")))
}

/// Servers label both forms wrongly, so the content decides.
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

/// Seconds, as a number or a string. Zero means "never" to some servers, so it is no lifetime.
fn lifetime(expires_in: &Value) -> Option<Duration> {
    let seconds = expires_in.as_f64().or_else(|| expires_in.as_str()?.trim().parse().ok())?;
    Duration::try_from_secs_f64(seconds).ok().filter(|lifetime| !lifetime.is_zero())
}

/// Servers echo what they refuse, in the description and even in the code. So only a code that looks
/// like one is shown, and the rest is in the error's response.
fn refusal(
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
    let error = Error::new(ErrorKind::Status, message).with_response(response);
    let is_outage = error.is_transient()
        || status.is_server_error()
        || code.is_some_and(|code| OUTAGES.contains(&code));
    // Without an error of its own, it is more likely a gateway's, a firewall's or a wrong URL's.
    let is_refusal = status == 401 || (has_error && status != 404);
    error.with_needs_sign_in(is_refusal && !is_outage)
}
