//! What programs that come from axios or reqwest rely on.

mod from_axios;
mod from_reqwest;
