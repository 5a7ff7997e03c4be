//! A type map in which layers store their state.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::sync::OnceLock;

use crate::{MaybeSend, MaybeSync};

/// A map with one value of each type. It is an append-only linked list, so `get` can return a reference
/// without holding a lock.
#[derive(Default)]
pub(crate) struct Store(OnceLock<Box<Entry>>);

struct Entry {
    value: AssertUnwindSafe<Box<shared_dyn!(Any)>>,
    rest: Store,
}

impl Store {
    pub(crate) fn get<T: Any + Default + MaybeSend + MaybeSync>(&self) -> &T {
        let new = || Entry { value: AssertUnwindSafe(Box::<T>::default()), rest: Self::default() };
        let entry = self.0.get_or_init(|| Box::new(new()));
        entry.value.0.downcast_ref().unwrap_or_else(|| entry.rest.get())
    }
}
