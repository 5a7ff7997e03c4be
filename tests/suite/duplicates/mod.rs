//! Deduplication of identical concurrent calls.

mod policies;
mod share_users;
