//! Options: URLs, headers, credentials and the JSON form.

mod credentials;
mod json;
mod urls;
