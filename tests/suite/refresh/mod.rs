//! Token refresh and OAuth 2.

pub mod after_401;
mod oauth2;
mod oauth2_outages;
pub mod renewals;
mod sign_in;
