//! What the core decides, tested on the mock.

mod callbacks;
mod cancel;
mod client;
mod config_json;
mod credentials;
mod interceptors;
mod mock;
mod redirects;
mod resending;
mod responses;
mod secrets;
mod stages;
mod urls;
