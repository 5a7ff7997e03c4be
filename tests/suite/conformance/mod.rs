//! What every adapter must do alike. `docs/adapters.md` lists the exceptions.

mod bodies;
mod cancellation;
mod streams;
mod wire;
