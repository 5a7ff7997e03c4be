//! Behaviour that must be the same on every adapter. `docs/connect.md` lists the exceptions.

mod bodies;
mod cancellation;
mod streams;
mod wire;
