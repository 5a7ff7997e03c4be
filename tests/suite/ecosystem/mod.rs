//! Habits from other crates, and seeing what went wrong.

// These run the commands in a POSIX shell.
#[cfg(unix)]
mod curl;
mod from_axios;
mod from_reqwest;
mod habits;
mod seeing;
#[cfg(feature = "tower")]
mod tower;
