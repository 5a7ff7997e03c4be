//! The strategies by which a request's config meets a client's defaults.
//!
//! | Options | Strategy |
//! |---|---|
//! | URL and body | [`request_only`] |
//! | Params, path params, custom values; likewise headers, auth, proxy, extensions | [`key_by_key`] |
//! | Layers, tags, sensitive headers | [`both`] |
//! | All others | [`request_or_default`] |
//!
//! [`Config::merge`] applies them all.

use super::{Auth, Config, Options, ProxyChoice, Setting};
use crate::{Params, credentials};

/// The request's value, whatever the default is.
pub fn request_only<T>(_default: T, request: T) -> T {
    request
}

/// The request's value, else the default.
pub fn request_or_default<T>(default: Option<T>, request: Option<T>) -> Option<T> {
    request.or(default)
}

/// Every name of both. The request wins, maps merge in depth, and null removes a default.
pub fn key_by_key(default: &Params, request: &Params) -> Params {
    let mut merged = default.clone();
    merged.extend(request.clone());
    merged
}

/// The defaults, followed by the request's.
pub fn both<T: Clone>(default: &[T], request: &[T]) -> Vec<T> {
    [default, request].concat()
}

impl Config {
    /// Lays `request` over this config, by the strategies in [`merge`](self).
    pub fn merge(self, request: Config) -> Config {
        let (lower, upper) = (self, request);
        let mut merged = Config {
            url: request_only(lower.url, upper.url),
            data: request_only(lower.data, upper.data),
            method: request_or_default(lower.method, upper.method),
            own: lower.own,
            // Still attached rather than copied in, so that default credentials keep their origin.
            defaults: upper.defaults.or(lower.defaults),
            fault: lower.fault.or(upper.fault),
            ..upper
        };
        if let Some(upper) = &upper.own {
            merged = merged.try_edit(|config| config.options().absorb(upper));
        }
        merged
    }

    /// A child client's defaults. A refreshed token that is for the parent's base URL is not
    /// taken to another origin, where the function that renews it would be sent too.
    pub(crate) fn inherit(mut self, child: Config) -> Config {
        let origin = |config: &Config| {
            Some(crate::url::parse(config.get_base_url()?, Some("http://page.invalid/")).ok()?.uri)
        };
        let moves = origin(&self)
            .zip(origin(&child))
            .is_some_and(|(a, b)| !crate::url::same_origin(&a, &b));
        if moves
            && self
                .pick(|options| &options.token_refresh)
                .is_some_and(|it| it.settings.follows_base())
        {
            self.options().token_refresh = Setting::Inherited;
        }
        self.merge(child)
    }

    /// The same config, with a client's defaults copied in rather than attached.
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
        credentials::give_way(self, upper);
        self.take_settings(upper);
        self.headers.absorb(&upper.headers);
        self.params = key_by_key(&self.params, &upper.params).compacted();
        self.path_params = key_by_key(&self.path_params, &upper.path_params).compacted();
        self.custom = key_by_key(&self.custom, &upper.custom).compacted();
        self.auth = Auth::merge(&self.auth, &upper.auth);
        self.proxy = ProxyChoice::merge(&self.proxy, &upper.proxy);
        upper.extensions.iter().for_each(|value| self.set_extension(value.clone()));
        self.layers = both(&self.layers, &upper.layers);
        self.tags = both(&self.tags, &upper.tags);
        self.sensitive_headers = both(&self.sensitive_headers, &upper.sensitive_headers);
        self.headers.check_size()
    }

    pub(super) fn set_extension(&mut self, value: crate::platform::SharedAny) {
        self.extensions.retain(|old| (**old).type_id() != (*value).type_id());
        self.extensions.push(value);
    }
}
