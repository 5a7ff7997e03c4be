//! The jar that a client uses.

use std::sync::OnceLock;

use crate::formats::jar::Cookies;
use crate::{Client, CookieJar};

/// The given jars that have been lent out. The defaults may change while a reference lasts.
#[derive(Default)]
struct JarList(OnceLock<Box<(CookieJar, JarList)>>);

impl Client {
    /// The client's jar: the one that it was given by `cookie_jar`, or else the one that
    /// `cookies(true)` uses. Child clients share it.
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
