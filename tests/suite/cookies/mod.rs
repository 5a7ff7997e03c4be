//! Cookies.

mod file;
mod jar;
mod sending;
