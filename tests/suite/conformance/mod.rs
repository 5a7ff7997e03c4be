//! What every adapter must do alike. `docs/connect.md` lists the exceptions.

mod bodies;
mod cancellation;
mod streams;
mod wire;
