//! Queues, deadlines, stall timeouts and keep-alive pings, shared by all adapters.

#[cfg(not(target_arch = "wasm32"))]
mod admission;
mod liveness;
mod stall;
mod ticket;

#[cfg(not(target_arch = "wasm32"))]
pub use admission::{Permit, Queue, Turn};
pub use liveness::{Liveness, PingLimits, Verdict};
pub use stall::ProgressHandle;
pub(crate) use stall::StallTimeout;
pub(crate) use ticket::{CredentialCheck, Deadline, HeadHook, Hooks, is_unsent};
pub use ticket::{Schedule, Ticket};
