//! Computes the `Authorization` header for a Digest challenge (RFC 7616, section 3.4).

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use http::HeaderValue;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::Digest as _;

use super::Digest;
use super::challenge::{Challenge, Hash, Protection};
use crate::{Error, Request, Result, platform};

/// A server's Digest challenge, and the state of the requests that were signed with its nonce.
pub(super) struct Session {
    pub(super) challenge: Challenge,
    count: AtomicU32,
    /// True once the server has accepted a request signed with this nonce, which proves the password
    /// correct.
    pub(super) was_accepted: AtomicBool,
    /// True once the server has rejected this nonce, or has sent a `nextnonce` to replace it.
    pub(super) is_retired: AtomicBool,
    /// The `cnonce`. Every request of this `Session` uses the same value, since a `-sess` algorithm derives
    /// its key from the first `cnonce` that the client sends.
    client_nonce: String,
}

/// The parts of a request that the digest is computed over.
struct SignedParts<'a> {
    method: &'a str,
    target: &'a str,
    body: &'a [u8],
}

impl Hash {
    /// Hashes `parts` joined by colons, and returns the hash in hexadecimal.
    fn of(self, parts: &[&[u8]]) -> Vec<u8> {
        let joined = parts.join(&b':');
        match self {
            Self::Md5 => format!("{:x}", md5::Md5::digest(joined)),
            Self::Sha256 => format!("{:x}", sha2::Sha256::digest(joined)),
            Self::Sha512_256 => format!("{:x}", sha2::Sha512_256::digest(joined)),
        }
        .into_bytes()
    }
}

impl Session {
    pub(super) fn new(challenge: Challenge) -> Self {
        let client_nonce = format!("{:016x}{:016x}", platform::random(), platform::random());
        Self {
            challenge,
            count: AtomicU32::new(0),
            was_accepted: AtomicBool::new(false),
            is_retired: AtomicBool::new(false),
            client_nonce,
        }
    }

    /// Returns the nonce count: how many requests have been signed with this nonce.
    pub(super) fn count(&self) -> u32 {
        self.count.load(Ordering::Relaxed)
    }

    pub(super) fn authorization(&self, user: &Digest, request: &Request) -> Result<HeaderValue> {
        let body = request.body().as_bytes();
        if body.is_none() && self.challenge.protection == Protection::RequestAndBody {
            let reason =
                "the server wants the body signed, so it must be text or bytes, not a stream";
            return Err(Error::bad_option("digest_auth", reason));
        }
        let covered = SignedParts {
            method: request.method().as_str(),
            target: request.url().path_and_query().map_or("/", |target| target.as_str()),
            body: body.map_or(&[], |body| body),
        };
        let mut value = HeaderValue::from_bytes(&self.header(user, &covered))?;
        value.set_sensitive(true);
        Ok(value)
    }

    fn header(&self, user: &Digest, request: &SignedParts<'_>) -> Vec<u8> {
        let Challenge { realm, nonce, hash, protection, .. } = &self.challenge;
        let count = format!("{:08x}", self.count.fetch_add(1, Ordering::Relaxed).wrapping_add(1));
        let count = count.as_bytes();
        let client_nonce = self.client_nonce.as_bytes();
        let method = request.method.as_bytes();
        let target = request.target.as_bytes();

        let mut key = hash.of(&[user.username.as_bytes(), realm, user.password.as_bytes()]);
        if self.challenge.has_session_key {
            key = hash.of(&[&key, nonce, client_nonce]);
        }
        let (qop, covered): (Option<&[u8]>, _) = match protection {
            Protection::Legacy => (None, hash.of(&[method, target])),
            Protection::Request => (Some(b"auth"), hash.of(&[method, target])),
            Protection::RequestAndBody => {
                (Some(b"auth-int"), hash.of(&[method, target, &hash.of(&[request.body])]))
            }
        };
        let response = match qop {
            Some(qop) => hash.of(&[&key, nonce, count, client_nonce, qop, &covered]),
            None => hash.of(&[&key, nonce, &covered]),
        };

        let mut fields = vec![
            self.username_field(&user.username),
            quoted("realm", realm),
            quoted("nonce", nonce),
            quoted("uri", target),
            quoted("response", &response),
        ];
        if let Some(algorithm) = &self.challenge.algorithm {
            fields.push(bare("algorithm", algorithm));
        }
        if let Some(opaque) = &self.challenge.opaque {
            fields.push(quoted("opaque", opaque));
        }
        if let Some(qop) = qop {
            fields.extend([bare("qop", qop), bare("nc", count)]);
        }
        if qop.is_some() || self.challenge.has_session_key {
            fields.push(quoted("cnonce", client_nonce));
        }
        if self.challenge.hashes_user {
            fields.push(bare("userhash", b"true"));
        }
        [b"Digest ".to_vec(), fields.join(&b", "[..])].concat()
    }

    /// Encodes the user name field. A server that sends no `charset` predates `username*`, and accepts raw
    /// UTF-8 in `username`.
    fn username_field(&self, name: &str) -> Vec<u8> {
        let Challenge { hash, realm, hashes_user, has_charset, .. } = &self.challenge;
        if *hashes_user {
            quoted("username", &hash.of(&[name.as_bytes(), realm]))
        } else if name.contains(char::is_control) || (*has_charset && !name.is_ascii()) {
            format!("username*=UTF-8''{}", utf8_percent_encode(name, NON_ALPHANUMERIC)).into_bytes()
        } else {
            quoted("username", name.as_bytes())
        }
    }
}

fn bare(name: &str, value: &[u8]) -> Vec<u8> {
    [name.as_bytes(), value].join(&b'=')
}

fn quoted(name: &str, value: &[u8]) -> Vec<u8> {
    let mut quoted = vec![b'"'];
    for &byte in value {
        if matches!(byte, b'"' | b'\\') {
            quoted.push(b'\\');
        }
        quoted.push(byte);
    }
    quoted.push(b'"');
    bare(name, &quoted)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn authorization(challenge: &str, username: &str) -> String {
        let headers = [(http::header::WWW_AUTHENTICATE, challenge.parse().unwrap())];
        let mut session = Session::new(Challenge::find(&headers.into_iter().collect()).unwrap());
        session.client_nonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ".to_owned();
        let user = Digest::new(username.to_owned(), "Circle of Life".to_owned());
        let request = SignedParts { method: "GET", target: "/dir/index.html", body: b"" };
        String::from_utf8(session.header(&user, &request)).unwrap()
    }

    #[test]
    fn digests_match_the_examples_in_rfc_7616() {
        for (algorithm, response) in [
            ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
            ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
        ] {
            let challenge = format!(
                "Digest realm=\"http-auth@example.org\", qop=\"auth, auth-int\", algorithm={algorithm}, \
                 nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\""
            );
            assert!(
                authorization(&challenge, "Mufasa").contains(&format!("response=\"{response}\""))
            );
        }
    }

    #[test]
    fn the_first_supported_challenge_is_used() {
        let header = r#"Negotiate, Basic realm="a, nonce=1", Digest nonce=2, algorithm=SHA-3, digest  nonce = "3", realm=b"#;
        assert!(authorization(header, "u").contains(r#"realm="b", nonce="3""#));
    }

    #[test]
    fn a_user_name_stays_in_its_field() {
        for (more, name, field) in [
            ("", r#"a", x="\"#, r#"username="a\", x=\"\\","#),
            ("", "é", r#"username="é","#),
            (", charset=UTF-8", "é", "username*=UTF-8''%C3%A9,"),
            ("", "a\r\n", "username*=UTF-8''a%0D%0A,"),
        ] {
            let header = authorization(&format!("Digest nonce=1{more}"), name);
            assert!(header.contains(field), "{header}");
        }
    }
}
