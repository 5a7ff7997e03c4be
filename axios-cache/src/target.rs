//! Writing to one URL's group.

use std::sync::Arc;

use axios_core::{ByteStream, Bytes, Error, ErrorKind, Result};

use crate::cache::Shared;
use crate::changes::Watch;
use crate::patience::Patience;

/// A URL's group, for as long as the URL has not changed.
pub(crate) struct Target {
    pub(crate) shared: Arc<Shared>,
    pub(crate) group: String,
    pub(crate) watch: Watch,
    pub(crate) patience: Patience,
}

impl Target {
    pub(crate) async fn put(&self, name: &str, value: ByteStream) -> Result<()> {
        if !self.watch.claim(name) {
            return Err(Error::new(ErrorKind::Cancelled, "the response is out of date"));
        }
        self.shared.store.put(&self.group, name, value).await?;
        // A change or a newer response may have reached the store just before this value did.
        if !self.watch.claim(name) {
            self.shared.remove(&self.group).await?;
        }
        Ok(())
    }

    /// Gives `None` if the store refuses the value or is too slow.
    pub(crate) async fn save(&self, name: &str, value: Bytes) -> Option<()> {
        self.patience.wait(self.put(name, value.into())).await?.ok()
    }

    /// A store that is full cannot even take an empty value, but it can remove the whole group.
    pub(crate) async fn withdraw(&self, name: &str) {
        let is_emptied = self.save(name, Bytes::new()).await.is_some();
        if !is_emptied && self.watch.claim(name) {
            self.patience.wait(self.shared.remove(&self.group)).await;
        }
    }
}
