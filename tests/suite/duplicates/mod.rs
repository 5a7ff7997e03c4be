//! Equal calls that are in flight at once.

mod policies;
mod share_users;
