//! The layers that come with the client.

#[macro_use]
mod setters;

pub(crate) mod cookies;
mod duplicates;
mod refresh;
mod retry;

pub use duplicates::Duplicates;
pub(crate) use duplicates::{InFlight, Policy};
pub use refresh::TokenRefresh;
pub use retry::{Attempt, Retry};
