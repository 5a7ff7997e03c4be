//! Reading a response.

mod json;
mod reading;
mod streams;
