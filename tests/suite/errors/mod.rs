//! What an error reports, and what it redacts.

mod reports;
mod secrets;
mod stages;
