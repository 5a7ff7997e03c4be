//! Pages, rate limits, downloads and logins.

#[cfg(feature = "cookies")]
mod cookie_file;
#[cfg(feature = "digest")]
mod digest;
mod download_habits;
mod downloads;
mod pages;
mod rate_limit;
