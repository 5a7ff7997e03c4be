//! The rules of RFC 9111, as functions that do no I/O and read no clock.

mod directives;
mod fields;
mod freshness;
mod portion;
mod storing;
mod validation;

use std::time::SystemTime;

use axios_core::{HeaderMap, StatusCode};

pub(crate) use directives::Directives;
pub(crate) use fields::{declared_length, members, vary};
pub(crate) use freshness::{Freshness, Verdict, age, has_explicit_lifetime};
pub(crate) use portion::{Portion, is_conditional, portion};
pub(crate) use storing::{is_failure, is_storable, supersedes_stored};
pub(crate) use validation::{applies_to, conditions, updated};

/// The status, headers and timestamps of a response, which are all that the caching rules need.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    pub(crate) status: StatusCode,
    /// The response's headers, without those that must not be stored.
    pub(crate) headers: HeaderMap,
    pub(crate) sent: SystemTime,
    pub(crate) received: SystemTime,
}

/// Helpers for table tests. Headers are written `name: value|name: value`, and `@N` is the date N seconds
/// after the response arrived.
#[cfg(test)]
mod fixtures {
    use std::time::{Duration, SystemTime};

    pub fn at(seconds: i64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs((1_900_000_000 + seconds) as u64)
    }

    pub fn headers(lines: &str) -> axios_core::HeaderMap {
        let dated = |value: &str| match value.strip_prefix('@') {
            Some(seconds) => httpdate::fmt_http_date(at(seconds.parse().unwrap())),
            None => value.to_owned(),
        };
        let lines = lines.replace("cc: ", "cache-control: ");
        let pairs = lines.split('|').filter_map(|line| line.split_once(": "));
        pairs.map(|(name, value)| (name.parse().unwrap(), dated(value).parse().unwrap())).collect()
    }

    pub fn head(status: u16, lines: &str) -> super::Head {
        super::Head::new(status.try_into().unwrap(), &headers(lines), at(0), at(0))
    }
}
