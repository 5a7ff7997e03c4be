//! The default adapter and the global client on native targets.

use std::sync::LazyLock;

#[cfg(all(feature = "async-std", not(feature = "hyper")))]
use crate::adapter::AsyncStdAdapter as DefaultAdapter;
#[cfg(all(feature = "blocking", not(any(feature = "hyper", feature = "async-std"))))]
use crate::adapter::BlockingAdapter as DefaultAdapter;
#[cfg(all(feature = "hyper", not(any(feature = "async-std", feature = "http3"))))]
use crate::adapter::HyperAdapter as DefaultAdapter;
use crate::{Client, ClientBuilder};

#[cfg(any(
    feature = "http3",
    all(feature = "hyper", feature = "async-std"),
    not(any(feature = "hyper", feature = "async-std", feature = "blocking"))
))]
use choice::DefaultAdapter;

#[cfg(all(feature = "hyper", feature = "async-std", not(feature = "http3")))]
#[path = "by_runtime.rs"]
mod choice;
#[cfg(feature = "http3")]
#[path = "with_http3.rs"]
mod choice;
#[cfg(not(any(feature = "hyper", feature = "async-std", feature = "blocking")))]
#[path = "missing.rs"]
mod choice;

pub(crate) fn builder() -> ClientBuilder {
    ClientBuilder::new(DefaultAdapter::new())
}

pub(crate) fn global() -> Client {
    static GLOBAL: LazyLock<Client> = LazyLock::new(crate::new_global);
    GLOBAL.clone()
}
