//! Reading a response.

mod json;
mod reading;
mod saving;
mod streams;
mod timings;
