//! Reading the store. Whatever fails or does not fit is a miss.

use std::ops::Range;

use axios_core::{ByteStream, Bytes, Error, ErrorKind, HeaderMap, Request};
use futures_util::{StreamExt, stream};

use crate::entry::{Content, Entry, ID_LENGTH, Value};
use crate::{CacheStore, key};

/// An answer that a request may be given, if it is fresh enough.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) name: String,
    pub(crate) is_public: bool,
    pub(crate) entry: Entry,
}

pub(crate) enum Lookup {
    Found(Found),
    /// Requests that miss the same name are likely to be served by one answer.
    Missing(String),
}

pub(crate) struct Group<'a> {
    pub(crate) store: &'a dyn CacheStore,
    pub(crate) name: &'a str,
}

impl Group<'_> {
    pub(crate) async fn find(&self, own_slot: &str, request: &Request) -> Lookup {
        let (own, entry) = self.in_slot(own_slot, request.headers()).await;
        if let Some(entry) = entry {
            return Lookup::Found(Found { name: own, is_public: false, entry });
        }
        match self.in_slot(&key::public_slot(request), request.headers()).await {
            (name, Some(entry)) => Lookup::Found(Found { name, is_public: true, entry }),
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
            Some(Value::Answer(entry)) => (name, Some(entry)),
            _ => (name, None),
        }
    }

    async fn value(&self, name: &str) -> Option<Value> {
        let stored = self.store.get(self.name, name).await.ok()??;
        Value::read(stored.concat().await.ok()?)
    }

    /// A part of an answer's body, which must lie within its length.
    pub(crate) async fn body(&self, found: &Found, range: Range<u64>) -> Option<ByteStream> {
        let id = match &found.entry.body {
            Content::Here(body) => {
                return Some(body.slice(range.start as usize..range.end as usize).into());
            }
            Content::Apart { id } => id,
        };
        let mut rest = self.store.get(self.name, &key::body_of(&found.name)).await.ok()??;
        let mut start = Vec::new();
        while start.len() < ID_LENGTH {
            start.extend_from_slice(&rest.chunk().await.ok()??);
        }
        let start = Bytes::from(start.strip_prefix(id.as_bytes())?.to_vec());
        Some(part(ByteStream::new(stream::iter([Ok(start)]).chain(rest)), range))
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
