//! Retry.

mod after_redirects;
mod policy;
