//! Bodies that transform another body as it is read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use futures_util::TryStreamExt;

use super::{Body, ByteStream, Source};
use crate::{MaybeSend, MaybeSync, Result};

/// A body that passes the stream of `original` through `wrap`. It can be replayed whenever `original` can.
struct Derived<F> {
    original: Body,
    wrap: F,
}

impl Body {
    /// Returns a body that passes this body's stream through `wrap`. The new body's length is unknown.
    pub(crate) fn derive(
        &self,
        wrap: impl Fn(ByteStream) -> ByteStream + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self::from_source(Derived { original: self.clone(), wrap })
    }

    pub(crate) fn counted(&self, count: Arc<AtomicU64>) -> Self {
        self.derive(move |chunks| {
            let count = count.clone();
            let add = move |chunk: &Bytes| _ = count.fetch_add(chunk.len() as u64, Relaxed);
            ByteStream::new(chunks.inspect_ok(add))
        })
    }
}

impl<F: Fn(ByteStream) -> ByteStream + MaybeSend + MaybeSync + 'static> Source for Derived<F> {
    fn measure(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    fn can_open(&self) -> bool {
        self.original.is_replayable()
    }

    fn is_one_shot(&self) -> bool {
        self.original.is_one_shot()
    }

    fn open(&self) -> ByteStream {
        (self.wrap)(self.original.open())
    }

    fn identify(&self, _: &mut Vec<Bytes>) -> bool {
        false
    }
}
