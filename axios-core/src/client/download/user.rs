//! Whose download it is. One URL may give each user another file, under the same validator.

use std::sync::{Arc, Mutex};

use hmac_sha256::Hash as Sha256;
use http::header::COOKIE;
use http::{HeaderName, HeaderValue, Uri};

use super::expected::in_hex;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::jar::CookieJar;
use crate::formats::syntax::{parameter, split};
use crate::layer::refresh::accounts_of;
use crate::platform::lock;
use crate::{BoxFuture, Request, Result};

/// Who sent a request.
#[derive(Clone, Default)]
pub(super) struct User {
    /// A hash of the credentials that left, or nothing if none did. It is stored.
    pub(super) credentials: String,
    /// The same with the account in place of its token, and the jar in place of its cookies, which
    /// may be renewed on the way. It holds only in this process.
    pub(super) session: String,
}

impl User {
    fn of(request: &Request, asked: Option<&Uri>, call: &Call<'_>) -> Self {
        let mut credentials: Vec<_> = request
            .likely_credentials()
            .map(|(name, value)| (name.to_string(), without_proof(value)))
            .collect();
        credentials.sort();
        let url = request.resource_url();
        if asked.is_some_and(|asked| *asked != *url) {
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

/// Digest and AWS's signatures differ for each request, and say whose they are.
fn without_proof(value: &HeaderValue) -> Vec<u8> {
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
        // The key's ID is followed by the date.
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
    in_hex(hash)
}

/// The last of a request's hop layers, which sees the first hop as it leaves.
#[derive(Clone)]
pub(super) struct Witness {
    /// The download's URL, which a layer may go on to sign.
    asked: Option<Uri>,
    user: Arc<Mutex<User>>,
}

impl Witness {
    pub(super) fn new(url: &str) -> Self {
        Self { asked: crate::parse_url(url, None).ok(), user: Arc::default() }
    }

    pub(super) fn user(&self) -> User {
        lock(&self.user).clone()
    }
}

impl HopLayer for Witness {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if request.redirects().is_empty() {
            let user = User::of(request, self.asked.as_ref(), next.call());
            *lock(&self.user) = user;
        }
        next.run(request)
    }
}
