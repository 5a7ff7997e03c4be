//! What every waiting request has in common, whichever adapter it waits in.

#[cfg(not(target_arch = "wasm32"))]
mod admission;
mod ticket;

#[cfg(not(target_arch = "wasm32"))]
pub use admission::{Permit, Queue, Turn};
pub(crate) use ticket::{Check, Deadline, HeadHook, Hooks, is_unsent};
pub use ticket::{Schedule, Ticket};
