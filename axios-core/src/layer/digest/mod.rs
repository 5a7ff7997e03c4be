//! Digest authentication, by RFC 7616.
//!
//! The setter puts a placeholder in `Authorization`, and this layer answers challenges only for a
//! request that still has it. So the rules for precedence and origin hold as for any credentials.

mod answer;
mod challenge;

use std::collections::BTreeMap;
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

pub(crate) struct Digest {
    username: String,
    password: String,
}

/// The last challenge for each origin and user name, so that later requests need none.
#[derive(Default)]
struct Sessions(Mutex<BTreeMap<String, Arc<Session>>>);

impl Sessions {
    const MAX_SESSIONS: usize = 1024;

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
}

impl Digest {
    pub(crate) const PLACEHOLDER: &str = "Digest";

    pub(crate) fn new(username: String, password: String) -> Self {
        Self { username, password }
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
        let mut session = lock(&sessions.0).get(&key).cloned();
        let mut answered = 0;
        loop {
            let reply = next.run(&self.signed(request, session.as_deref())?).await?;
            if reply.status() != StatusCode::UNAUTHORIZED {
                let following =
                    session.and_then(|session| session.challenge.after(reply.headers()));
                if let Some(challenge) = following {
                    sessions.remember(&key, challenge);
                }
                return Ok(reply);
            }
            let Some(challenge) = Challenge::find(reply.headers()) else { return Ok(reply) };
            // Servers forget a nonce without calling it stale, so only a new one proves the password wrong.
            let is_refused = answered > 0 && !challenge.is_stale;
            if is_refused || answered == MAX_CHALLENGES {
                // Each wrong answer may count towards locking the account.
                lock(&sessions.0).remove(&key);
                return Ok(reply);
            }
            session = Some(sessions.remember(&key, challenge));
            if !request.body().is_replayable() {
                return Ok(reply);
            }
            answered += 1;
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
