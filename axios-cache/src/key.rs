//! Cache keys. They are SHA-256 hashes truncated to 128 bits, so a store never sees a URL or a credential.
//!
//! A key is a *group*, which identifies the URL, and a name within the group. Each set of credentials has
//! one name, called its *slot*, and all `public` responses share one slot. A slot normally holds the
//! response. If the response has `Vary`, the slot holds the header names from `Vary` instead, and each variant
//! of the response is stored under a separate name.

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

/// Returns the key group (a URL's hash) for a request that any of a service's servers (replicas) may serve.
/// Such a request is identified by its URL under the client's base URL. A request addressed to that one
/// server has the same URL, so the hash is changed to keep the two apart.
pub(crate) fn of_any_replica(group: &str) -> String {
    Hash::default().with("any replica").with(group).finish()
}

pub(crate) fn group_of_request(request: &Request) -> String {
    let own = group(&request.resource_url());
    if request.is_for_any_replica() { of_any_replica(&own) } else { own }
}

/// Hashes the settings that can send one URL to different servers: the `Host` header, the Unix socket and
/// the use of an address filter.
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
    static DEFAULT_SLOT: OnceLock<String> = OnceLock::new();
    let slot = || server(request).finish();
    let is_default = !request.headers().contains_key(HOST)
        && request.config().get_socket_path().is_none()
        && !is_filtered(request);
    if is_default { DEFAULT_SLOT.get_or_init(slot).clone() } else { slot() }
}

/// Returns the store name ("slot") for responses that only requests with the same credentials may reuse.
pub(crate) fn private_slot(request: &Request, next: NextHop<'_>) -> String {
    let mut credentials: Vec<_> = request.likely_credentials().collect();
    credentials.sort_by_key(|(name, _)| name.as_str());
    let in_browser = next.call().adapter().readable_cookies().unwrap_or_default();
    let start = server(request).with(in_browser);
    credentials.into_iter().fold(start, |hash, (name, value)| hash.with(name).with(value)).finish()
}

/// Returns the store name for the variant of a response that matches the request's `headers`. `vary` lists
/// the header names in the response's `Vary`.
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

/// Returns the name under which a body is stored if it is too large to be inline in its entry.
pub(crate) fn body_of(entry: &str) -> String {
    format!("{entry}-body")
}

/// Returns the name of the marker which records that an entry's background revalidation has started.
pub(crate) fn revalidation_marker(entry: &str) -> String {
    format!("{entry}-renewal")
}
