//! Reads responses from the store. A store error or an invalid value is treated as a cache miss.

use std::ops::Range;

use axios_core::{ByteStream, Bytes, Error, ErrorKind, HeaderMap, Request};
use futures_util::{StreamExt, stream};

use crate::cache::Shared;
use crate::entry::{Content, Entry, Value};
use crate::key;

/// A stored response that matches a request. Its freshness has not been checked yet.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) name: String,
    pub(crate) is_public: bool,
    pub(crate) entry: Entry,
    /// False if the entry cannot serve this request, for example because its body was evicted. Such an
    /// entry is passed along only so that the new response replaces it.
    pub(crate) is_usable: bool,
}

pub(crate) enum Lookup {
    Found(Found),
    /// A miss, with the store name that was looked up. Requests that miss on the same name can probably share
    /// one response.
    Missing(String),
}

/// Reads the stored values of one URL.
pub(crate) struct Group<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) name: &'a str,
}

impl Group<'_> {
    pub(crate) async fn find(&self, private_slot: &str, request: &Request) -> Lookup {
        if self.shared.outdated.contains(self.name) && self.shared.remove(self.name).await.is_err()
        {
            return Lookup::Missing(private_slot.to_owned());
        }
        let (own, entry) = self.in_slot(private_slot, request.headers()).await;
        if let Some(entry) = entry {
            return Lookup::Found(Found { name: own, is_public: false, entry, is_usable: true });
        }
        match self.in_slot(&key::public_slot(request), request.headers()).await {
            (name, Some(entry)) => {
                Lookup::Found(Found { name, is_public: true, entry, is_usable: true })
            }
            (public, None) => Lookup::Missing(own + &public),
        }
    }

    async fn in_slot(&self, slot: &str, headers: &HeaderMap) -> (String, Option<Entry>) {
        let mut name = slot.to_owned();
        let mut value = self.value(slot).await;
        if let Some(Value::Vary(vary)) = &value {
            name = key::variant(slot, vary, headers);
            value = self.value(&name).await;
        }
        match value {
            Some(Value::Response(entry)) => (name, Some(entry)),
            _ => (name, None),
        }
    }

    async fn value(&self, name: &str) -> Option<Value> {
        Value::read(self.bytes(name).await?)
    }

    pub(crate) async fn bytes(&self, name: &str) -> Option<Bytes> {
        let stored = self.shared.store.get(self.name, name).await.ok()??;
        stored.concat().await.ok()
    }

    /// Returns a range of a stored body. The range must be within the body's length. A range of up to
    /// `max_buffered` bytes is read eagerly, so that a store error causes a cache miss instead of a failed
    /// call.
    pub(crate) async fn body(
        &self,
        found: &Found,
        range: Range<u64>,
        max_buffered: u64,
    ) -> Option<ByteStream> {
        let id = match &found.entry.body {
            Content::Inline(body) => {
                return Some(body.slice(range.start as usize..range.end as usize).into());
            }
            Content::Separate { id } => id,
        };
        let mut rest =
            self.shared.store.get(self.name, &key::body_of(&found.name)).await.ok()??;
        let mut unseen = id.as_bytes();
        let mut start = Bytes::new();
        while !unseen.is_empty() {
            start = rest.chunk().await.ok()??;
            let seen = start.split_to(unseen.len().min(start.len()));
            unseen = unseen.strip_prefix(&*seen)?;
        }
        let length = range.end - range.start;
        let mut body = part(ByteStream::new(stream::iter([Ok(start)]).chain(rest)), range);
        if length > max_buffered {
            return Some(body);
        }
        let mut whole = Vec::with_capacity(length as usize);
        while let Some(chunk) = body.chunk().await.ok()? {
            whole.extend_from_slice(&chunk);
        }
        Some(whole.into())
    }
}

fn part(whole: ByteStream, range: Range<u64>) -> ByteStream {
    ByteStream::new(stream::try_unfold((whole, range), async |(mut whole, mut range)| {
        while !range.is_empty() {
            let Some(chunk) = whole.chunk().await? else {
                return Err(Error::new(
                    ErrorKind::Io,
                    "the cache's store gave only a part of a body",
                ));
            };
            let size = chunk.len() as u64;
            let wanted = chunk.slice(range.start.min(size) as usize..range.end.min(size) as usize);
            range = range.start.saturating_sub(size)..range.end.saturating_sub(size);
            if !wanted.is_empty() {
                return Ok(Some((wanted, (whole, range))));
            }
        }
        Ok(None)
    }))
}
