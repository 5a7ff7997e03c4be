//! Token refresh and OAuth 2.

pub mod after_401;
mod oauth2;
pub mod renewals;
mod sign_in;
