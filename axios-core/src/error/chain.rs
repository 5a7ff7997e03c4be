//! The chain of sources that a report prints: which call failed, then each cause that the message
//! has not already given.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io};

use super::{Cause, Error, ErrorKind};
use crate::formats::redact::redact_url;
use crate::formats::scheme::as_http;
use crate::formats::url::join;
use crate::{Config, Request};

type AnyError = dyn StdError + 'static;

/// An error and all its causes, those that `source` leaves out included.
pub(super) fn causes(first: &AnyError) -> impl Iterator<Item = &AnyError> {
    std::iter::successors(Some(first), |&error| match error.downcast_ref::<Error>() {
        Some(ours) => ours.kept_source(),
        None => error.source(),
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
        if self.0.source_is_told {
            return None;
        }
        let first = self.kept_source()?;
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
        inner.source = self.0.source.clone();
        inner.source_is_told = self.0.source_is_told;
        bare
    }

    /// As in `in GET /users/{id} on api.example.com`.
    pub(super) fn name_call(&self) -> Option<String> {
        let config = self.request().map(Request::config).or(self.config())?;
        if let Some(request) = self.request()
            && config.has_verbose_errors()
        {
            let mut name = format!("in {} {}", request.method(), request.url());
            if let Some(start) = self.start_of_body() {
                name += &format!(", whose response begins {start:?}");
            }
            return Some(name);
        }
        let path = path_as_given(config).escape_debug().to_string();
        let mut name = format!("in {} {path:.200}", config.get_method());
        let last = self.request().and_then(|request| request.url().authority());
        let first = self.request().and_then(|request| request.redirects().first()?.authority());
        match (first, last) {
            (Some(first), Some(last)) => name += &format!(" on {first}, redirected to {last}"),
            (None, Some(only)) => name += &format!(" on {only}"),
            _ => {
                if let Some(host) = intended_host(config) {
                    name += &format!(" on {host}");
                }
            }
        }
        Some(name)
    }

    pub(super) fn start_of_body(&self) -> Option<String> {
        const MAX_SHOWN_CHARS: usize = 1000;
        let text = self.response()?.text();
        (!text.is_empty()).then(|| text.chars().take(MAX_SHOWN_CHARS).collect())
    }
}

impl Request {
    /// The path as it was given, if it has placeholders. A redirect or a page's link has another path.
    pub(crate) fn url_template(&self) -> Option<String> {
        let config = self.config();
        config.keyed(|options| &options.path_params)?;
        let is_as_given = self.redirects().is_empty() && config.link.is_none();
        Some(path_as_given(config)).filter(|path| is_as_given && path.contains('{'))
    }
}

/// Path params are not filled in, and the base's path is left out, since either may hold a key.
fn path_as_given(config: &Config) -> String {
    let url = redact_url(config.get_url().unwrap_or_default().trim());
    let (mut path, _) = join::split_query(&url);
    if join::is_absolute(path) {
        let (base, _) = join::split_query(config.get_base_url().unwrap_or_default());
        path = after_host(path);
        let base_path = after_host(base).trim_end_matches('/');
        if let Some(rest) = path.strip_prefix(base_path)
            && (rest.is_empty() || rest.starts_with('/'))
        {
            path = rest;
        }
    }
    format!("/{}", path.trim_start_matches('/'))
}

fn after_host(url: &str) -> &str {
    let Some((_, rest)) = url.split_once("//") else { return url };
    rest.find('/').map_or("", |at| &rest[at..])
}

/// For a call that failed before it had a request.
fn intended_host(config: &Config) -> Option<String> {
    let url = match config.get_url() {
        Some(url) if join::is_absolute(url.trim()) => url,
        _ => config.get_base_url()?,
    };
    let target = crate::formats::url::parse(&as_http(url), None).ok()?;
    Some(target.uri.authority()?.to_string())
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
