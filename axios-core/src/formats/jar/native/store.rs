//! Cookie storage, grouped by site, with size limits and eviction.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::cookie::{Channel, Cookie, EXPIRED_OR_FOREIGN, Target, site};
use super::{Clock, Now, RejectReason};

/// The same per-site limit as in Chromium and Firefox.
const MAX_COOKIES_PER_SITE: usize = 180;
/// The number of cookies that RFC 6265bis recommends that a jar can hold.
const MAX_TOTAL_COOKIES: usize = 3000;

#[derive(Default)]
pub(super) struct Store {
    /// The cookies of each site (registrable domain). A site with no cookies has no entry.
    sites: HashMap<String, Vec<Stored>>,
    /// A logical clock that advances on every insert and lookup, to order events within the same second.
    ticks: u64,
    /// The clock of the adapter whose response most recently set a cookie.
    pub(super) clock: Option<Clock>,
}

struct Stored {
    cookie: Cookie,
    created: u64,
    used: u64,
}

impl Store {
    /// Returns the cookies to send to `target`: longer paths first, and then older cookies first.
    pub(super) fn select(&mut self, target: &Target<'_>, now: Now) -> Vec<&Cookie> {
        self.ticks += 1;
        let of_site = self.sites.get_mut(site(&target.host)).into_iter().flatten();
        let mut sent: Vec<_> = of_site
            .filter(|stored| !stored.cookie.has_expired(now) && stored.cookie.matches(target))
            .collect();
        sent.sort_by_key(|stored| (Reverse(stored.cookie.path.len()), stored.created));
        for stored in &mut sent {
            stored.used = self.ticks;
        }
        sent.into_iter().map(|stored| &stored.cookie).collect()
    }

    pub(super) fn insert(
        &mut self,
        cookie: Cookie,
        from: Channel,
        now: Now,
    ) -> Result<(), RejectReason> {
        self.ticks += 1;
        let site = site(&cookie.domain).to_owned();
        let mut cookies = self.sites.remove(&site).unwrap_or_default();
        cookies.retain(|stored| !stored.cookie.has_expired(now));
        let new = Stored { cookie, created: self.ticks, used: self.ticks };
        let count_before = cookies.len();
        let outcome = add(&mut cookies, new, from, now);
        let has_grown = cookies.len() > count_before;
        if !cookies.is_empty() {
            self.sites.insert(site, cookies);
        }
        if has_grown {
            self.shrink(now);
        }
        outcome
    }

    /// Adds a cookie from a file. Ignores the size limits, so that loading and then saving loses no cookie.
    pub(super) fn restore(&mut self, cookie: Cookie) {
        self.ticks += 1;
        let cookies = self.sites.entry(site(&cookie.domain).to_owned()).or_default();
        cookies.retain(|old| !cookie.replaces(&old.cookie));
        cookies.push(Stored { cookie, created: self.ticks, used: self.ticks });
    }

    /// Returns all unexpired cookies, oldest first.
    pub(super) fn all(&self, now: Now) -> Vec<Cookie> {
        let all = self.sites.values().flatten();
        let mut all: Vec<_> = all.filter(|stored| !stored.cookie.has_expired(now)).collect();
        all.sort_by_key(|stored| stored.created);
        all.into_iter().map(|stored| stored.cookie.clone()).collect()
    }

    fn count(&self) -> usize {
        self.sites.values().map(Vec::len).sum()
    }

    /// Enforces the total limit. Evicts from the site with the most cookies, so that one noisy site cannot
    /// crowd out the others.
    fn shrink(&mut self, now: Now) {
        if self.count() <= MAX_TOTAL_COOKIES {
            return;
        }
        for cookies in self.sites.values_mut() {
            cookies.retain(|stored| !stored.cookie.has_expired(now));
        }
        if self.count() > MAX_TOTAL_COOKIES {
            let last_use = |cookies: &[Stored]| cookies.iter().map(|stored| stored.used).max();
            let fullest = self
                .sites
                .values_mut()
                .max_by_key(|cookies| (cookies.len(), Reverse(last_use(cookies))));
            if let Some(cookies) = fullest {
                evict(cookies);
            }
        }
        self.sites.retain(|_, cookies| !cookies.is_empty());
    }
}

/// Adds a cookie to its site's list. An already expired cookie is not stored, and only deletes the one that
/// it replaces.
fn add(
    cookies: &mut Vec<Stored>,
    mut new: Stored,
    from: Channel,
    now: Now,
) -> Result<(), RejectReason> {
    let is_plain = from == Channel::Plain;
    if is_plain && cookies.iter().any(|old| old.cookie.secure && new.cookie.shadows(&old.cookie)) {
        return Err("only https may replace a Secure cookie");
    }
    let replaced = cookies.iter().position(|old| new.cookie.replaces(&old.cookie));
    if let Some(index) = replaced {
        new.created = cookies.swap_remove(index).created;
    }
    if new.cookie.has_expired(now) {
        return if replaced.is_some() { Ok(()) } else { Err(EXPIRED_OR_FOREIGN) };
    }
    if replaced.is_none() && cookies.len() >= MAX_COOKIES_PER_SITE {
        if is_plain && cookies.iter().all(|old| old.cookie.secure) {
            return Err("the jar is full");
        }
        evict(cookies);
    }
    cookies.push(new);
    Ok(())
}

/// Finds the domain with the most cookies, and evicts its least recently used one. `Secure` cookies are
/// evicted only when no others are left.
fn evict(cookies: &mut Vec<Stored>) {
    let mut counts = HashMap::<&str, usize>::new();
    for stored in cookies.iter() {
        *counts.entry(&stored.cookie.domain).or_default() += 1;
    }
    let priority = |Stored { cookie, created, used }: &Stored| {
        (cookie.secure, Reverse(counts[cookie.domain.as_str()]), *used, *created)
    };
    if let Some(index) = (0..cookies.len()).min_by_key(|&index| priority(&cookies[index])) {
        cookies.swap_remove(index);
    }
}
