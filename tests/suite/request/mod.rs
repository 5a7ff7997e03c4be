//! A request's body, and the request as a curl command.

mod bodies;
mod curl;
mod uploads;
