//! Access to a client's cookie jar.

use std::sync::OnceLock;

use crate::formats::jar::Cookies;
use crate::{Client, CookieJar};

/// An append-only list of the jars that `Client::cookie_jar` has returned references to. It keeps them
/// alive, since the client's defaults may change while such a reference is in use.
#[derive(Default)]
struct JarList(OnceLock<Box<(CookieJar, JarList)>>);

impl Client {
    /// Returns the client's cookie jar: the one that was set with `cookie_jar`, or else the built-in one
    /// that `cookies(true)` uses. Child clients share it, unless they set their own.
    pub fn cookie_jar(&self) -> &CookieJar {
        let state = self.state();
        let Some(Cookies::In(given)) = state.defaults.options.cookies.value() else {
            return self.shared.family_store.get();
        };
        let mut list: &JarList = self.shared.own_store.get();
        loop {
            let entry = list.0.get_or_init(|| Box::new((given.clone(), JarList::default())));
            let (jar, rest) = &**entry;
            if jar.id() == given.id() {
                return jar;
            }
            list = rest;
        }
    }
}
