//! Habits from other crates, and seeing what went wrong.

#[cfg(unix)]
mod curl;
mod habits;
mod seeing;
#[cfg(feature = "tower")]
mod tower;
