//! Where answers are kept. Keys are hashes, so a store never sees a URL or a credential.
//!
//! A URL has a group. In it, each set of credentials has a slot, and `public` answers share one.
//! A slot holds an answer, or else the names of the headers that choose among its variants.

use std::sync::OnceLock;

use axios_core::adapter::Capability;
use axios_core::header::{ACCEPT_ENCODING, ACCEPT_LANGUAGE, HOST};
use axios_core::layer::NextHop;
use axios_core::{HeaderMap, HeaderName, HeaderValue, Request, Uri};
use sha2::{Digest, Sha256};

use crate::policy::members;

#[derive(Default)]
struct Hash(Sha256);

impl Hash {
    fn with(mut self, part: impl AsRef<[u8]>) -> Self {
        self.0.update((part.as_ref().len() as u64).to_le_bytes());
        self.0.update(part);
        self
    }

    fn finish(self) -> String {
        let start = self.0.finalize().first_chunk().copied().unwrap_or_default();
        format!("{:032x}", u128::from_be_bytes(start))
    }
}

pub(crate) fn group(url: &Uri) -> String {
    let authority = url.authority().map_or("", |authority| authority.as_str());
    let target = url.path_and_query().map_or("/", |target| target.as_str());
    group_of_parts(url.scheme_str().unwrap_or_default(), authority, target)
}

pub(crate) fn group_of_parts(scheme: &str, authority: &str, target: &str) -> String {
    Hash::default().with(scheme).with(authority).with(target).finish()
}

/// What any replica answers is kept apart from what the first one answers when it is asked by name.
pub(crate) fn of_any_replica(group: &str) -> String {
    Hash::default().with("any replica").with(group).finish()
}

pub(crate) fn group_of_request(request: &Request) -> String {
    let own = group(&request.resource_url());
    if request.is_for_any_replica() { of_any_replica(&own) } else { own }
}

/// The same URL may name several servers.
fn server(request: &Request) -> Hash {
    let host = request.headers().get(HOST).map_or(&[][..], HeaderValue::as_bytes);
    let socket = request.config().get_socket_path().map(|path| path.as_os_str().as_encoded_bytes());
    let server = Hash::default().with(host).with(socket.unwrap_or_default());
    if is_filtered(request) { server.with("address filter") } else { server }
}

fn is_filtered(request: &Request) -> bool {
    request.config().get_adapter().is_some_and(|adapter| adapter.has(Capability::AddressFilter))
}

pub(crate) fn public_slot(request: &Request) -> String {
    static USUAL: OnceLock<String> = OnceLock::new();
    let slot = || server(request).finish();
    let is_usual = !request.headers().contains_key(HOST)
        && request.config().get_socket_path().is_none()
        && !is_filtered(request);
    if is_usual { USUAL.get_or_init(slot).clone() } else { slot() }
}

pub(crate) fn own_slot(request: &Request, next: NextHop<'_>) -> String {
    let mut credentials: Vec<_> = request.likely_credentials().collect();
    credentials.sort_by_key(|(name, _)| name.as_str());
    let in_browser = next.call().adapter().readable_cookies().unwrap_or_default();
    let start = server(request).with(in_browser);
    credentials.into_iter().fold(start, |hash, (name, value)| hash.with(name).with(value)).finish()
}

/// The name of the variant in a slot that these request headers choose.
pub(crate) fn variant(slot: &str, vary: &[HeaderName], headers: &HeaderMap) -> String {
    let add = |hash: Hash, name: &HeaderName| {
        let mut value = members(headers, name).collect::<Vec<_>>().join(&b',');
        if [ACCEPT_LANGUAGE, ACCEPT_ENCODING].contains(name) {
            value.make_ascii_lowercase();
        }
        hash.with(name).with([u8::from(headers.contains_key(name))]).with(value)
    };
    vary.iter().fold(Hash::default().with(slot), add).finish()
}

/// Where a body that is too large for its entry is kept.
pub(crate) fn body_of(entry: &str) -> String {
    format!("{entry}-body")
}

/// Where it is noted that an entry's renewal has begun.
pub(crate) fn renewal_of(entry: &str) -> String {
    format!("{entry}-renewal")
}
