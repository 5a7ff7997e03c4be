//! `Display` and `Debug` for `Error`.

use std::fmt;

use super::Error;
use crate::formats::redact;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())?;
        if !f.alternate() {
            return Ok(());
        }
        let causes = self.first_cause_not_in_message().into_iter().flat_map(super::chain::causes);
        let mut more = self.describe_call().into_iter().chain(causes.map(ToString::to_string));
        more.try_for_each(|part| write!(f, ": {part}"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Error");
        out.field("code", &self.code()).field("message", &self.message());
        let is_verbose = self.config().is_some_and(crate::Config::has_verbose_errors);
        if let Some(request) = self.request() {
            let url = request.url().to_string();
            let url = if is_verbose { url } else { redact::redact_url(&url) };
            out.field("request", &format_args!("{} {url}", request.method()));
        }
        if let Some(status) = self.status() {
            out.field("status", &status.as_u16());
        }
        if is_verbose && let Some(start) = self.start_of_body() {
            out.field("body", &start);
        }
        out.finish_non_exhaustive()
    }
}
