//! Downloads to a file.

mod resuming;
mod servers_and_users;
