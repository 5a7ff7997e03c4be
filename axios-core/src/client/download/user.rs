//! Identifies the user of a download. One URL might return a different file to each user, all with the same
//! `ETag`. So a download resumes only for the user who started it.

use std::sync::{Arc, Mutex};

use hmac_sha256::Hash as Sha256;
use http::header::COOKIE;
use http::{HeaderName, HeaderValue, Uri};

use super::expected::to_hex;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::jar::CookieJar;
use crate::formats::syntax::{parameter, split};
use crate::layer::refresh::accounts_of;
use crate::platform::lock;
use crate::{BoxFuture, Request, Result};

/// The identity of the user who sent a request.
#[derive(Clone, Default)]
pub(super) struct User {
    /// A hash of the credentials that were sent, or an empty string if there were none. It is stored on disk.
    pub(super) credentials: String,
    /// A hash of the credentials that stays the same if a token or cookie is renewed during the download. It
    /// hashes the account's ID in place of the token, and the cookie jar's ID in place of the cookies. Valid
    /// only within this process.
    pub(super) session: String,
}

impl User {
    fn of(request: &Request, requested_url: Option<&Uri>, call: &Call<'_>) -> Self {
        let mut credentials: Vec<_> = request
            .likely_credentials()
            .map(|(name, value)| (name.to_string(), without_signature(value)))
            .collect();
        credentials.sort();
        let url = request.resource_url();
        if requested_url.is_some_and(|requested_url| *requested_url != *url) {
            credentials.push((String::new(), url.to_string().into_bytes()));
        }

        let mut renewable = accounts_of(call);
        if let Some(jar) = call.cookie_jar().map(CookieJar::session_id) {
            let names: [HeaderName; 2] = [COOKIE, request.config().get_xsrf_header_name()];
            renewable.extend(names.map(|name| (name.to_string(), jar as u64)));
        }
        let mut session = credentials.clone();
        session.retain(|(name, _)| renewable.iter().all(|(renewed, _)| renewed != name));
        session.extend(renewable.into_iter().map(|(name, id)| (name, id.to_le_bytes().into())));
        Self { credentials: hash(&credentials), session: hash(&session) }
    }
}

/// Returns the part of a credential that identifies the user. Digest and AWS signatures change with every
/// request, so only their user name or key ID is used. Any other value is returned whole.
fn without_signature(value: &HeaderValue) -> Vec<u8> {
    let value = value.as_bytes();
    let named = |fields, wanted: &str| {
        split(fields, b',')
            .map(parameter)
            .find(|(name, _)| name == wanted)
            .map(|(_, user)| user.to_vec())
    };
    let user = if let Some(fields) = value.strip_prefix(b"Digest ") {
        named(fields, "username")
    } else if let Some(fields) = value.strip_prefix(b"AWS4-HMAC-SHA256 ") {
        // AWS's `Credential` field is `KEY_ID/DATE/...`, so take the part before the first slash.
        named(fields, "credential").and_then(|scope| Some(split(&scope, b'/').next()?.to_vec()))
    } else {
        None
    };
    user.unwrap_or_else(|| value.to_vec())
}

fn hash(credentials: &[(String, Vec<u8>)]) -> String {
    if credentials.is_empty() {
        return String::new();
    }
    let mut hash = Sha256::new();
    for part in credentials.iter().flat_map(|(name, value)| [name.as_bytes(), value]) {
        hash.update((part.len() as u64).to_le_bytes());
        hash.update(part);
    }
    to_hex(hash)
}

/// A `HopLayer` that records the credentials of the original request, not those of its redirects. It runs
/// after all other layers, so it sees the request as it is sent.
#[derive(Clone)]
pub(super) struct CredentialRecorder {
    /// The download's original URL, to detect a layer that adds a signature to it.
    requested_url: Option<Uri>,
    user: Arc<Mutex<User>>,
}

impl CredentialRecorder {
    pub(super) fn new(url: &str) -> Self {
        Self { requested_url: crate::parse_url(url, None).ok(), user: Arc::default() }
    }

    pub(super) fn user(&self) -> User {
        lock(&self.user).clone()
    }
}

impl HopLayer for CredentialRecorder {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if request.redirects().is_empty() {
            let user = User::of(request, self.requested_url.as_ref(), next.call());
            *lock(&self.user) = user;
        }
        next.run(request)
    }
}
