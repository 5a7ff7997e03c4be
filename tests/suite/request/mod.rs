//! A request's body, and the request as a curl command.

mod bodies;
// These run the commands in a POSIX shell.
#[cfg(unix)]
mod curl;
mod uploads;
