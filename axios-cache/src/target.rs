//! Writes the store's values for one URL.

use std::sync::Arc;

use axios_core::{ByteStream, Bytes, Error, ErrorKind, Result};

use crate::cache::Shared;
use crate::changes::Watch;
use crate::deadline::StoreDeadline;

/// Write access to the stored values (the "group") of one URL. Writes fail once the URL has been invalidated.
pub(crate) struct Target {
    pub(crate) shared: Arc<Shared>,
    pub(crate) group: String,
    pub(crate) watch: Watch,
    pub(crate) store_deadline: StoreDeadline,
}

impl Target {
    pub(crate) async fn put(&self, name: &str, value: ByteStream) -> Result<()> {
        if !self.watch.claim(name) {
            return Err(Error::new(ErrorKind::Cancelled, "the response is out of date"));
        }
        self.shared.store.put(&self.group, name, value).await?;
        // The URL might have been invalidated, or a newer response stored, during the `put`. The value just
        // written is then outdated, and must be removed.
        if !self.watch.claim(name) {
            self.shared.remove(&self.group).await?;
        }
        Ok(())
    }

    /// Stores a value. Returns `None` if the store rejects it or is too slow.
    pub(crate) async fn save(&self, name: &str, value: Bytes) -> Option<()> {
        self.store_deadline.wait(self.put(name, value.into())).await?.ok()
    }

    /// Removes one entry by overwriting it with an empty value. A full store might reject even that, in which
    /// case all the URL's values are removed.
    pub(crate) async fn remove_entry(&self, name: &str) {
        let is_emptied = self.save(name, Bytes::new()).await.is_some();
        if !is_emptied && self.watch.claim(name) {
            self.store_deadline.wait(self.shared.remove(&self.group)).await;
        }
    }
}
