//! An error's `source()` chain. Its first entry says which call failed, and the rest are the causes that
//! the error's message does not already include.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io};

use super::{Cause, Error, ErrorKind};
use crate::formats::redact::redact_url;
use crate::formats::scheme::as_http;
use crate::formats::url::join;
use crate::{Config, Request};

type AnyError = dyn StdError + 'static;

/// Iterates over an error and all its causes, including those that `source()` skips.
pub(super) fn causes(first: &AnyError) -> impl Iterator<Item = &AnyError> {
    std::iter::successors(Some(first), |&error| match error.downcast_ref::<Error>() {
        Some(ours) => ours.stored_source(),
        None => error.source(),
    })
}

impl StdError for Error {
    fn source(&self) -> Option<&AnyError> {
        // Return the user's own error (from `Error::custom`) as the direct source, since their code might
        // look for it in the chain.
        if self.kind() == ErrorKind::Custom
            && !self.0.message_includes_source
            && self.0.source.is_some()
        {
            return self.stored_source();
        }
        match self.0.cached_source.get_or_init(|| self.build_source()) {
            Some(link) => Some(&**link),
            None => self.first_cause_not_in_message(),
        }
    }
}

impl Error {
    pub(super) fn first_cause_not_in_message(&self) -> Option<&AnyError> {
        if self.0.message_includes_source {
            return None;
        }
        let first = self.stored_source()?;
        causes(first).find(|cause| !self.message().contains(&cause.to_string()))
    }

    fn build_source(&self) -> Option<Arc<Cause>> {
        let link = CallContext { call: self.describe_call()?, failure: self.without_context() };
        // Wrap the context in an `io::Error`, so that code which searches the chain for one still finds
        // the original kind.
        Some(match self.downcast_ref::<io::Error>() {
            Some(cause) => Arc::new(io::Error::new(cause.kind(), link)),
            None => Arc::new(link),
        })
    }

    fn without_context(&self) -> Self {
        let mut bare = Self::new(self.kind(), self.message());
        let inner = bare.edit();
        inner.source = self.0.source.clone();
        inner.message_includes_source = self.0.message_includes_source;
        bare
    }

    /// Describes the failed call, for example as `in GET /users/{id} on api.example.com`.
    pub(super) fn describe_call(&self) -> Option<String> {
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
    /// Returns the path template, such as `/users/{id}`, if the URL has placeholders. Returns `None`
    /// after a redirect or a pagination link, since those have a different path.
    pub(crate) fn url_template(&self) -> Option<String> {
        let config = self.config();
        config.keyed(|options| &options.path_params)?;
        let is_as_given = self.redirects().is_empty() && config.link.is_none();
        Some(path_as_given(config)).filter(|path| is_as_given && path.contains('{'))
    }
}

/// Returns the request's path as the caller wrote it. Path params are not filled in, and the base URL's
/// path is left out, since either may contain a secret.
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

/// Returns the host from the config's URL, for a call that failed before its request was built.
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
        self.failure.first_cause_not_in_message()
    }
}
