//! Digest authentication, by RFC 7616.
//!
//! The setter puts a placeholder in `Authorization`, and this layer answers challenges only for a
//! request that still has it. So the rules for precedence and origin hold as for any credentials.

mod answer;
mod challenge;

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use http::StatusCode;
use http::header::AUTHORIZATION;

use answer::Session;
use challenge::Challenge;

use crate::adapter::{Capability, Reply};
use crate::extend::{HopLayer, NextHop};
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result};

/// One challenge, and one more if its nonce went stale on the way.
const MAX_CHALLENGES: u32 = 2;
/// How often a call goes again because its nonce, which had served other calls, has run out.
const MAX_EXPIRIES: u32 = 64;

pub(crate) struct Digest {
    username: String,
    password: String,
    accepted: Mutex<Accepted>,
}

/// How often servers have accepted the password, and the session key of the last that did.
#[derive(Default)]
struct Accepted {
    count: u64,
    key: String,
}

/// The last challenge for each origin and user name, so that later requests need none.
#[derive(Clone, Default)]
struct Sessions(Arc<Mutex<BTreeMap<String, Arc<Session>>>>);

impl Sessions {
    const MAX_SESSIONS: usize = 1024;

    fn get(&self, key: &str) -> Option<Arc<Session>> {
        lock(&self.0).get(key).cloned()
    }

    /// Calls that were given the same nonce share its count, since a server refuses a repeated one.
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

    fn note_accepted(&self, key: String) {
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
            // It would meet the challenge itself, with a dialog.
            return Err(Error::not_supported("digest_auth", adapter.name()));
        }
        let url = request.url();
        let key = format!("{:?}", (url.scheme(), url.authority(), &self.username));
        let sessions: &Sessions = next.call().family_state();
        let mut session = sessions.get(&key);
        let mut answered = 0;
        let mut expiries = 0;
        let mut accepted_before_send = lock(&self.accepted).count;
        loop {
            // This request's nonce came with the response to the last one.
            let accepted_before_nonce =
                mem::replace(&mut accepted_before_send, lock(&self.accepted).count);
            let reply = self.send_signed(request, &mut session, &key, next).await?;
            if reply.status() != StatusCode::UNAUTHORIZED {
                if let Some(session) = session {
                    session.was_accepted.store(true, Relaxed);
                    if let Some(following) = session.challenge.after(reply.headers()) {
                        sessions.replace(&key, &session, following);
                    }
                    self.note_accepted(key);
                }
                return Ok(reply);
            }
            let Some(challenge) = Challenge::find(reply.headers()) else { return Ok(reply) };
            // Servers forget a nonce without calling it stale, even one that a late caller has yet to
            // use. So a rejection proves the password wrong only if nothing shows that it is right.
            let has_expired = session.as_ref().is_some_and(|sent| {
                !sent.challenge.repeats(&challenge)
                    && (sent.was_accepted.load(Relaxed)
                        || self.was_accepted_since(accepted_before_nonce, &key))
            });
            if has_expired && expiries < MAX_EXPIRIES {
                expiries += 1;
            } else if answered == MAX_CHALLENGES || (answered + expiries > 0 && !challenge.is_stale)
            {
                // Each wrong answer may count towards locking the account.
                lock(&sessions.0).remove(&key);
                return Ok(reply);
            } else {
                answered += 1;
            }
            session = Some(match session {
                Some(refused) => sessions.replace(&key, &refused, challenge),
                None => sessions.remember(&key, challenge),
            });
            if !request.body().is_replayable() {
                return Ok(reply);
            }
        }
    }

    /// Signs again after a wait in a queue if the nonce has been retired, or its count has moved on.
    /// `session` is left as the one that was sent.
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
            // A call keeps the nonce that it was given, since a server may take each only once.
            if session.as_ref().is_none_or(|session| session.is_retired.load(Relaxed)) {
                *session = sessions.get(key);
            }
        }
    }

    fn signed(&self, request: &Request, session: Option<&Session>) -> Result<Request> {
        let mut signed = request.clone();
        match session {
            Some(session) => {
                signed.headers_mut().insert(AUTHORIZATION, session.answer(self, request)?)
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
