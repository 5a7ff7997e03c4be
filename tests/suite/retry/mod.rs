//! Retry.

mod after_redirects;
mod hedging;
mod policy;
