//! Pages, rate limits, downloads and logins.

#[cfg(feature = "cookies")]
mod cookie_file;
#[cfg(feature = "digest")]
mod digest;
mod downloads;
mod pages;
mod rate_limit;
