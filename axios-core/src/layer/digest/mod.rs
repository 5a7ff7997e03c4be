//! HTTP Digest authentication (RFC 7616).
//!
//! `digest_auth` puts a placeholder in `Authorization`, and this layer handles only requests that still
//! have it. That way Digest follows the same precedence and origin rules as any other credentials.

mod challenge;
mod session;

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use http::StatusCode;
use http::header::AUTHORIZATION;

use challenge::Challenge;
use session::Session;

use crate::adapter::{Capability, Reply};
use crate::extend::{HopLayer, NextHop};
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result};

/// How many times a request is signed and resent after a Digest challenge: once, and once more if the nonce
/// expired before the signed request arrived.
const MAX_CHALLENGES: u32 = 2;
/// How many times a request may be sent again because a nonce has expired, while the password is known to
/// be correct.
const MAX_EXPIRIES: u32 = 64;

pub(crate) struct Digest {
    username: String,
    password: String,
    accepted: Mutex<Accepted>,
}

/// How many times servers have accepted the password, and the `Sessions` key of the last server that did.
#[derive(Default)]
struct Accepted {
    count: u64,
    key: String,
}

/// The latest challenge for each origin and user name, so that later requests can skip the 401 round trip.
#[derive(Clone, Default)]
struct Sessions(Arc<Mutex<BTreeMap<String, Arc<Session>>>>);

impl Sessions {
    const MAX_SESSIONS: usize = 1024;

    fn get(&self, key: &str) -> Option<Arc<Session>> {
        lock(&self.0).get(key).cloned()
    }

    /// Stores a challenge and returns its session. Calls that received the same nonce share one session,
    /// since servers reject a repeated nonce count.
    fn remember(&self, key: &str, challenge: Challenge) -> Arc<Session> {
        let mut sessions = lock(&self.0);
        if let Some(known) = sessions.get(key).filter(|known| known.challenge.repeats(&challenge)) {
            return known.clone();
        }
        if sessions.len() >= Self::MAX_SESSIONS {
            sessions.pop_first();
        }
        let session = Arc::new(Session::new(challenge));
        sessions.insert(key.to_owned(), session.clone());
        session
    }

    fn replace(&self, key: &str, old: &Session, challenge: Challenge) -> Arc<Session> {
        if !old.challenge.repeats(&challenge) {
            old.is_retired.store(true, Relaxed);
        }
        self.remember(key, challenge)
    }
}

impl Digest {
    pub(crate) const PLACEHOLDER: &str = "Digest";

    pub(crate) fn new(username: String, password: String) -> Self {
        Self { username, password, accepted: Mutex::default() }
    }

    fn record_accepted(&self, key: String) {
        let mut accepted = lock(&self.accepted);
        *accepted = Accepted { count: accepted.count + 1, key };
    }

    fn was_accepted_since(&self, count: u64, key: &str) -> bool {
        let accepted = lock(&self.accepted);
        accepted.count > count && accepted.key == key
    }

    async fn run(&self, request: &Request, next: NextHop<'_>) -> Result<Reply> {
        let adapter = next.call().adapter();
        if adapter.has(Capability::Browser) {
            // A browser would handle the challenge itself, by showing a password dialog.
            return Err(Error::not_supported("digest_auth", adapter.name()));
        }
        let url = request.url();
        let key = format!("{:?}", (url.scheme(), url.authority(), &self.username));
        let sessions: &Sessions = next.call().family_state();
        let mut session = sessions.get(&key);
        let mut challenges = 0;
        let mut expiries = 0;
        let mut accepted_before_send = lock(&self.accepted).count;
        loop {
            // This request's nonce came in the response to the previous request. So, to tell whether the
            // password works, count the requests accepted since that previous request began.
            let accepted_before_nonce =
                mem::replace(&mut accepted_before_send, lock(&self.accepted).count);
            let reply = self.send_signed(request, &mut session, &key, next).await?;
            if reply.status() != StatusCode::UNAUTHORIZED {
                if let Some(session) = session {
                    session.was_accepted.store(true, Relaxed);
                    if let Some(following) = session.challenge.after(reply.headers()) {
                        sessions.replace(&key, &session, following);
                    }
                    self.record_accepted(key);
                }
                return Ok(reply);
            }
            let Some(challenge) = Challenge::find(reply.headers()) else { return Ok(reply) };
            // Some servers expire a nonce, even an unused one, without setting `stale` in their 401. So a 401
            // means a wrong password only if no other request has shown the password to be correct.
            let has_expired = session.as_ref().is_some_and(|sent| {
                !sent.challenge.repeats(&challenge)
                    && (sent.was_accepted.load(Relaxed)
                        || self.was_accepted_since(accepted_before_nonce, &key))
            });
            if has_expired && expiries < MAX_EXPIRIES {
                expiries += 1;
            } else if challenges == MAX_CHALLENGES
                || (challenges + expiries > 0 && !challenge.is_stale)
            {
                // Give up, since each request with a wrong password may count towards locking the account.
                lock(&sessions.0).remove(&key);
                return Ok(reply);
            } else {
                challenges += 1;
            }
            session = Some(match session {
                Some(rejected) => sessions.replace(&key, &rejected, challenge),
                None => sessions.remember(&key, challenge),
            });
            if !request.body().is_replayable() {
                return Ok(reply);
            }
        }
    }

    /// Signs and sends a request. After a wait in a queue, signs it again if the server has rejected or
    /// replaced its nonce, or another request has advanced the nonce count. On return, `session` is the one
    /// that was used.
    async fn send_signed(
        &self,
        request: &Request,
        session: &mut Option<Arc<Session>>,
        key: &str,
        next: NextHop<'_>,
    ) -> Result<Reply> {
        let sessions: &Sessions = next.call().family_state();
        let mut _place = None;
        loop {
            let signed = self.signed(request, session.as_deref())?;
            let is_current = {
                let sent = session.clone().map(|session| (session.count(), session));
                let sessions = sessions.clone();
                let key = key.to_owned();
                move || match &sent {
                    Some((count, sent)) => sent.count() == *count && !sent.is_retired.load(Relaxed),
                    None => sessions.get(&key).is_none(),
                }
            };
            match next.run_while(&signed, is_current).await {
                Ok(outcome) => return outcome,
                Err(place) => _place = Some(place),
            }
            // Switch to the latest nonce only if the server has rejected or replaced this call's. Some
            // servers accept each nonce only once, so each call must keep the nonce that it received.
            if session.as_ref().is_none_or(|session| session.is_retired.load(Relaxed)) {
                *session = sessions.get(key);
            }
        }
    }

    fn signed(&self, request: &Request, session: Option<&Session>) -> Result<Request> {
        let mut signed = request.clone();
        match session {
            Some(session) => {
                signed.headers_mut().insert(AUTHORIZATION, session.authorization(self, request)?)
            }
            None => signed.headers_mut().remove(AUTHORIZATION),
        };
        Ok(signed)
    }
}

impl HopLayer for Digest {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if request.headers().get(AUTHORIZATION).is_some_and(|value| value == Self::PLACEHOLDER) {
            Box::pin(self.run(request, next))
        } else {
            next.run(request)
        }
    }
}
