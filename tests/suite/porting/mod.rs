//! Behaviour that programs ported from axios or reqwest rely on.

mod from_axios;
mod from_reqwest;
