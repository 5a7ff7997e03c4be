//! Finds the HAR entry that matches a request. An index keeps the lookup time independent of the file's
//! size.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use axios_core::__private::{lock, redact_url};
use axios_core::{Bytes, Error, ErrorKind, Method, Result, http};

use super::entry::{Entry, HarRequest, PostData};
use super::fields::{Field, Fields, differences};
use super::secrets::Secrets;
use crate::MockRequest;

pub(super) type Key = Arc<shared_dyn!(Fn(&http::Request<Bytes>) -> String)>;

pub(super) struct Player {
    entries: Vec<Entry>,
    has_members: bool,
    used: Vec<AtomicBool>,
    misses: Mutex<Vec<String>>,
}

/// The rule for matching requests, and the indexes of the entries built with that rule.
#[derive(Default)]
pub(super) struct Matcher {
    key: Option<Key>,
    /// One index of the entries for each set of redaction rules that [`Secrets::tiers`] returns.
    indexes: OnceLock<Mutex<Vec<Index>>>,
}

/// Which parts of a request an entry is indexed by: the whole request, the request with its JSON body as
/// name-value pairs, or only the method and URL, so that any body matches.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Scope {
    Whole,
    Members,
    Head,
}

/// Finds entries' positions in the HAR file, through three nested maps. The keys are: the labels of a
/// request's `Field`s, then which of those fields match any value, then the values of the other fields.
type Index = HashMap<(Scope, Vec<String>), ByWildcards>;
type ByWildcards = HashMap<Vec<bool>, ByValues>;
type ByValues = HashMap<Vec<Bytes>, VecDeque<usize>>;

fn labels(fields: &[Field]) -> Vec<String> {
    fields.iter().map(|field| field.label.clone()).collect()
}

impl Matcher {
    pub(super) fn new(key: Option<Key>) -> Self {
        Self { key, indexes: OnceLock::new() }
    }

    pub(super) fn key(&self) -> Option<Key> {
        self.key.clone()
    }

    /// Returns the fields by which a request is matched. `secrets` is `Some` only for a recorded request.
    fn fields(&self, request: &HarRequest, scope: Scope, secrets: Option<&Secrets>) -> Vec<Field> {
        if let Some(key) = &self.key {
            let value = key(&as_http(request)).into();
            return vec![Field { label: "your key".to_owned(), value: Some(value) }];
        }
        let head = Fields::of_head(&request.method, &request.url, secrets);
        match scope {
            Scope::Head => head.list,
            Scope::Members => head.with_members(&request.body).list,
            Scope::Whole => head.with_body(&request.headers, &request.body).list,
        }
    }

    fn index(&self, entries: &[Entry], secrets: &Secrets) -> Index {
        let mut index = Index::new();
        for (position, Entry { request, .. }) in entries.iter().enumerate() {
            let scope = scope_of(request);
            let mut forms = vec![(scope, self.fields(request, scope, Some(secrets)))];
            // Some tools record a body for a GET that had none, so also index the entry without its body.
            if request.method == Method::GET {
                forms.push((Scope::Whole, self.fields(request, Scope::Head, Some(secrets))));
            }
            for (scope, fields) in forms {
                let wildcards = fields.iter().map(|field| field.value.is_none()).collect();
                let by_wildcards = index.entry((scope, labels(&fields))).or_default();
                let by_values = by_wildcards.entry(wildcards).or_default();
                let values = fields.into_iter().filter_map(|field| field.value).collect();
                by_values.entry(values).or_default().push_back(position);
            }
        }
        index
    }
}

fn scope_of(request: &HarRequest) -> Scope {
    match request.body {
        PostData::NotSaved => Scope::Head,
        PostData::Members(_) => Scope::Members,
        PostData::Bytes(_) | PostData::Form(_) => Scope::Whole,
    }
}

fn as_http(request: &HarRequest) -> http::Request<Bytes> {
    let body = match &request.body {
        PostData::Bytes(body) | PostData::Members(body) => body.clone(),
        _ => Bytes::new(),
    };
    let mut http = http::Request::new(body);
    *http.uri_mut() = request.url.parse().unwrap_or_default();
    *http.method_mut() = request.method.clone();
    *http.headers_mut() = request.headers.clone();
    http
}

fn describe(entry: &Entry) -> String {
    let url = redact_url(&entry.request.url);
    format!("log.entries[{}], {} {url}", entry.number, entry.request.method)
}

impl Player {
    pub(super) fn new(entries: Vec<Entry>, errors: Vec<String>) -> Self {
        Self {
            has_members: entries.iter().any(|entry| scope_of(&entry.request) == Scope::Members),
            used: entries.iter().map(|_| false.into()).collect(),
            entries,
            misses: Mutex::new(errors),
        }
    }

    /// Returns the first unused entry that matches, and marks it as used. A recorded value that looks like a
    /// secret matches any value, but only if no entry has exactly the request's value. This is because two
    /// entries might differ only in that value.
    pub(super) fn take(
        &self,
        request: &MockRequest,
        matcher: &Matcher,
        secrets: &Secrets,
    ) -> Result<&Entry> {
        let actual = HarRequest::of(request);
        let members = self.has_members.then_some(Scope::Members);
        let scopes = [Scope::Whole, Scope::Head].into_iter().chain(members);
        let forms: Vec<_> =
            scopes.map(|scope| (scope, matcher.fields(&actual, scope, None))).collect();
        let indexes = matcher.indexes.get_or_init(|| {
            // A key from the user's `match_by` function is compared exactly, so only the first index is
            // needed.
            let count = if matcher.key.is_some() { 1 } else { usize::MAX };
            let tiers = secrets.tiers().into_iter().take(count);
            Mutex::new(tiers.map(|tier| matcher.index(&self.entries, &tier)).collect())
        });
        let mut indexes = lock(indexes);
        let matches_in = |index: &mut Index| -> Vec<_> {
            forms
                .iter()
                .flat_map(|(scope, fields)| self.first_unused(index, *scope, fields))
                .collect()
        };
        let matches = indexes.iter_mut().map(matches_in).find(|matches| !matches.is_empty());
        let first = matches.into_iter().flatten().flatten().min();
        if let Some(position) = first {
            self.used[position].store(true, Ordering::SeqCst);
            return Ok(&self.entries[position]);
        }
        drop(indexes);
        let hint = self.nearest(&actual, matcher, secrets);
        let message = format!("the cassette has no answer for {request}: {hint}");
        lock(&self.misses).push(message.clone());
        // Do not report an unmatched request as a network error. The client would retry it, and a test that
        // expects a network error would pass by mistake.
        Err(Error::new(ErrorKind::NotSupported, message))
    }

    /// The index groups entries whose recorded requests are equal. For each group that matches `fields`,
    /// returns the position of its first unused entry, or `None` if all its entries have been used.
    fn first_unused(
        &self,
        index: &mut Index,
        scope: Scope,
        fields: &[Field],
    ) -> Vec<Option<usize>> {
        let Some(by_wildcards) = index.get_mut(&(scope, labels(fields))) else { return Vec::new() };
        let first = |(wildcards, by_values): (&Vec<bool>, &mut ByValues)| {
            let compared = fields.iter().zip(wildcards).filter(|(_, is_wildcard)| !**is_wildcard);
            let values: Vec<_> = compared.filter_map(|(field, _)| field.value.clone()).collect();
            let queue = by_values.get_mut(&values)?;
            while queue.front().is_some_and(|&position| self.is_used(position)) {
                queue.pop_front();
            }
            Some(queue.front().copied())
        };
        by_wildcards.iter_mut().filter_map(first).collect()
    }

    fn nearest(&self, actual: &HarRequest, matcher: &Matcher, secrets: &Secrets) -> String {
        const MAX_DIFFERENCES: usize = 5;
        let path = |url: &str| url.split('?').next().unwrap_or_default().to_owned();
        let compare = |(position, entry): (usize, &Entry)| {
            let scope = scope_of(&entry.request);
            let recorded_fields = matcher.fields(&entry.request, scope, Some(secrets));
            let actual_fields = matcher.fields(actual, scope, None);
            let found = differences(&recorded_fields, &actual_fields);
            let distance = strsim::levenshtein(&path(&entry.request.url), &path(&actual.url));
            let rank = (!found.is_empty(), distance, found.len(), self.is_used(position), position);
            (rank, found)
        };
        let nearest = self.entries.iter().enumerate().map(compare).min();
        let Some(((.., position), mut found)) = nearest else {
            return "it has no entries".to_owned();
        };
        found.truncate(MAX_DIFFERENCES);
        let how = if found.is_empty() { "it is used up".to_owned() } else { found.join(" and ") };
        format!("the nearest is {}, but {how}", describe(&self.entries[position]))
    }

    fn is_used(&self, position: usize) -> bool {
        self.used[position].load(Ordering::SeqCst)
    }

    pub(super) fn verify(&self) -> Result<()> {
        let unused =
            self.entries.iter().enumerate().filter(|(position, _)| !self.is_used(*position));
        let mut errors: Vec<_> =
            unused.map(|(_, entry)| format!("{}, was not used", describe(entry))).collect();
        errors.extend_from_slice(&lock(&self.misses));
        if errors.is_empty() { Ok(()) } else { Err(Error::custom(errors.join("\n"))) }
    }
}

impl HarRequest {
    pub(super) fn of(received: &MockRequest) -> Self {
        let request = received.request();
        Self {
            method: request.method().clone(),
            url: request.url().to_string(),
            headers: request.headers().clone(),
            body: PostData::Bytes(received.bytes().clone()),
        }
    }
}
