//! What an error says, and what it keeps to itself.

mod reports;
mod secrets;
mod stages;
