//! Options: URLs, headers, credentials and the JSON form.

mod credentials;
mod headers;
mod json;
mod urls;
