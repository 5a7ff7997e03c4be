//! The chain of sources that a report prints: which call failed, then each cause that the message
//! has not already given.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io};

use super::{Cause, Error, ErrorKind};
use crate::formats::redact::redact_url;
use crate::formats::url::join;
use crate::{Config, Request};

type AnyError = dyn StdError + 'static;

/// An error and all its causes, those that `source` leaves out included.
pub(super) fn causes(first: &AnyError) -> impl Iterator<Item = &AnyError> {
    std::iter::successors(Some(first), |&error| {
        error.downcast_ref::<Error>().map_or_else(|| error.source(), Error::kept_source)
    })
}

impl StdError for Error {
    fn source(&self) -> Option<&AnyError> {
        // The user's own error stays in the chain, where their code may look for it.
        if self.kind() == ErrorKind::Custom && !self.0.source_is_told && self.0.source.is_some() {
            return self.kept_source();
        }
        match self.0.link.get_or_init(|| self.link()) {
            Some(link) => Some(&**link),
            None => self.untold_cause(),
        }
    }
}

impl Error {
    pub(super) fn untold_cause(&self) -> Option<&AnyError> {
        let first = self.kept_source().filter(|_| !self.0.source_is_told)?;
        causes(first).find(|cause| !self.message().contains(&cause.to_string()))
    }

    fn link(&self) -> Option<Arc<Cause>> {
        let link = CallContext { call: self.name_call()?, failure: self.without_context() };
        // Code that looks through a chain for an `io::Error` still finds its kind.
        Some(match self.downcast_ref::<io::Error>() {
            Some(cause) => Arc::new(io::Error::new(cause.kind(), link)),
            None => Arc::new(link),
        })
    }

    fn without_context(&self) -> Self {
        let mut bare = Self::new(self.kind(), self.message());
        let inner = bare.edit();
        (inner.source, inner.source_is_told) = (self.0.source.clone(), self.0.source_is_told);
        bare
    }

    /// As in `in GET /users/{id} on api.example.com`.
    pub(super) fn name_call(&self) -> Option<String> {
        let config = self.request().map(Request::config).or(self.config())?;
        if let Some(request) = self.request().filter(|_| config.has_verbose_errors()) {
            let body =
                self.start_of_body().map(|start| format!(", whose response begins {start:?}"));
            return Some(format!(
                "in {} {}{}",
                request.method(),
                request.url(),
                body.unwrap_or_default()
            ));
        }
        let mut name = format!(
            "in {} {:.200}",
            config.get_method(),
            path_as_given(config).escape_debug().to_string()
        );
        let last = self.request().and_then(|request| request.url().authority());
        let first = self.request().and_then(|request| request.redirects().first()?.authority());
        match (first, last) {
            (Some(first), Some(last)) => name += &format!(" on {first}, redirected to {last}"),
            (None, Some(only)) => name += &format!(" on {only}"),
            _ => name.extend(intended_host(config).map(|host| format!(" on {host}"))),
        }
        Some(name)
    }

    pub(super) fn start_of_body(&self) -> Option<String> {
        const MAX_SHOWN_CHARS: usize = 1000;
        let text = self.response()?.text();
        (!text.is_empty()).then(|| text.chars().take(MAX_SHOWN_CHARS).collect())
    }
}

/// Path params are not filled in, and the base's path is left out, since either may hold a key.
fn path_as_given(config: &Config) -> String {
    let url = redact_url(config.get_url().unwrap_or_default().trim());
    let (mut path, _) = join::split_query(&url);
    if join::is_absolute(path) {
        let (base, _) = join::split_query(config.get_base_url().unwrap_or_default());
        path = after_host(path);
        let rest = path.strip_prefix(after_host(base).trim_end_matches('/'));
        path = rest.filter(|rest| rest.is_empty() || rest.starts_with('/')).unwrap_or(path);
    }
    format!("/{}", path.trim_start_matches('/'))
}

fn after_host(url: &str) -> &str {
    let Some((_, rest)) = url.split_once("//") else { return url };
    rest.find('/').map_or("", |at| &rest[at..])
}

/// For a call that failed before it had a request.
fn intended_host(config: &Config) -> Option<String> {
    let url =
        config.get_url().filter(|url| join::is_absolute(url.trim())).or(config.get_base_url())?;
    Some(crate::formats::url::parse(url, None).ok()?.uri.authority()?.to_string())
}

struct CallContext {
    call: String,
    failure: Error,
}

impl fmt::Display for CallContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.call)
    }
}

impl fmt::Debug for CallContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.call)
    }
}

impl StdError for CallContext {
    fn source(&self) -> Option<&AnyError> {
        self.failure.untold_cause()
    }
}
