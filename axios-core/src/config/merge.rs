//! The strategies for merging a request's config with a client's defaults.
//!
//! | Options | Strategy |
//! |---|---|
//! | URL and body | [`request_only`] |
//! | Query and path parameters, custom values, headers, auth, proxy, extensions | [`key_by_key`] |
//! | Layers, observers, tags, sensitive headers | [`both`], skipping items that the defaults already have |
//! | All others | [`request_or_default`] |
//!
//! [`Config::merge`] applies them all.

use super::installed::add_new;
use super::{Auth, Config, Options, ProxyChoice};
use crate::Params;
use crate::config::credentials;
use crate::extend::observe::add_observers;

/// Returns the request's value, ignoring the default.
pub fn request_only<T>(_default: T, request: T) -> T {
    request
}

/// Returns the request's value if it has one, and otherwise the default.
pub fn request_or_default<T>(default: Option<T>, request: Option<T>) -> Option<T> {
    request.or(default)
}

/// Merges two sets of parameters by name.
///
/// The request's values take precedence, nested maps are merged recursively, and null removes a default.
pub fn key_by_key(default: &Params, request: &Params) -> Params {
    let mut merged = default.clone();
    merged.extend(request.clone());
    merged
}

/// Returns the default items, followed by the request's items.
pub fn both<T: Clone>(default: &[T], request: &[T]) -> Vec<T> {
    [default, request].concat()
}

/// Like [`both`], but skips items that are already in `lower`, so that merging a client's defaults back into
/// the same client adds no duplicates.
fn union<T: Clone + PartialEq>(lower: &[T], upper: &[T]) -> Vec<T> {
    let new: Vec<_> = upper.iter().filter(|item| !lower.contains(item)).cloned().collect();
    both(lower, &new)
}

fn replace_if_any<T: Clone>(lower: &mut Vec<T>, upper: &[T]) {
    if !upper.is_empty() {
        *lower = upper.to_vec();
    }
}

impl Config {
    /// Merges `request` into this config, using the strategies in [`merge`](self). `request` takes
    /// precedence.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use axios::Config;
    /// let defaults = Config::new().base_url("https://api.example.com").param("lang", "en");
    /// let merged = defaults.merge(Config::new().url("/users").param("page", 2));
    /// assert_eq!(merged.get_uri()?, "https://api.example.com/users?lang=en&page=2");
    /// # Ok::<(), axios::Error>(())
    /// ```
    pub fn merge(self, request: Config) -> Config {
        let lower = self;
        let upper = request;
        let mut merged = Config {
            url: request_only(lower.url, upper.url),
            link: request_only(lower.link, upper.link),
            data: request_only(lower.data, upper.data),
            method: request_or_default(lower.method, upper.method),
            own: lower.own,
            // Keep the client's defaults separate instead of copying them into `own`, so that their
            // credentials are still sent only to the base URL's origin.
            defaults: upper.defaults.or(lower.defaults),
            error: lower.error.or(upper.error),
            streaming: upper.streaming,
            upgrade: upper.upgrade,
            series: if upper.series.strong_count() > 0 { upper.series } else { lower.series },
            rewrites: upper.rewrites.or(lower.rewrites),
        };
        if let Some(upper) = &upper.own {
            merged = merged.try_edit(|config| config.options().absorb(upper));
        }
        merged
    }

    /// Returns the config with the attached client defaults merged into its own options.
    pub(crate) fn flattened(mut self) -> Config {
        match self.defaults.take() {
            Some(defaults) => defaults.to_config().merge(self),
            None => self,
        }
    }
}

impl Options {
    fn absorb(&mut self, upper: &Self) -> crate::Result<()> {
        self.headers.check_size()?;
        upper.headers.check_size()?;
        credentials::yield_to_upper(self, upper);
        self.take_settings(upper);
        self.headers.absorb(&upper.headers);
        self.params = key_by_key(&self.params, &upper.params).compacted();
        self.path_params = key_by_key(&self.path_params, &upper.path_params).compacted();
        self.custom = key_by_key(&self.custom, &upper.custom).compacted();
        self.auth = Auth::merge(&self.auth, &upper.auth);
        self.proxy = ProxyChoice::merge(&self.proxy, &upper.proxy);
        for value in &upper.extensions {
            self.set_extension(value.clone());
        }
        replace_if_any(&mut self.transform_request, &upper.transform_request);
        replace_if_any(&mut self.transform_response, &upper.transform_response);
        add_new(&mut self.layers, &upper.layers);
        add_new(&mut self.hop_layers, &upper.hop_layers);
        add_observers(&mut self.observers, &upper.observers);
        self.tags = union(&self.tags, &upper.tags);
        self.sensitive_headers = union(&self.sensitive_headers, &upper.sensitive_headers);
        self.headers.check_size()
    }

    pub(super) fn set_extension(&mut self, value: crate::platform::SharedAny) {
        self.extensions.retain(|old| (**old).type_id() != (*value).type_id());
        self.extensions.push(value);
    }
}
