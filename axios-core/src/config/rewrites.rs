//! Keeping what request interceptors do from piling up.
//!
//! A config that is sent again goes through the interceptors again. Setting a header twice does no
//! harm, but prefixing the URL, wrapping the body or adding a transform or a layer does.

use std::sync::Arc;

use super::{Config, Installed, Options};

/// A config before and after request interceptors that changed any of those.
pub(crate) struct Rewrites {
    before: Config,
    after: Config,
}

/// Calls a function with each list that interceptors can add to.
macro_rules! for_each_list {
    ($function:expr) => {{
        $function(List(|own| &own.transform_request, |own| &mut own.transform_request));
        $function(List(|own| &own.transform_response, |own| &mut own.transform_response));
        $function(List(|own| &own.layers, |own| &mut own.layers));
        $function(List(|own| &own.hop_layers, |own| &mut own.hop_layers));
    }};
}

impl Config {
    /// The config for interceptors to start from: without what they did to it on its last call.
    pub(crate) fn before_interceptors(&self) -> Self {
        let mut start = Self { rewrites: None, ..self.clone() };
        if let Some(Rewrites { before, after }) = self.rewrites.as_deref() {
            if start.url == after.url {
                start.url.clone_from(&before.url);
            }
            if start.data.is(&after.data) {
                start.data.clone_from(&before.data);
            }
            for_each_list!(|list: List<_>| list.remove_added(&mut start, before, after));
        }
        start
    }

    /// Takes what the interceptors made of `start`, which `before_interceptors` gave.
    pub(crate) fn after_interceptors(&self, start: Self, mut changed: Self) -> Self {
        if self.rewrites.is_some() {
            self.restore_what_is_unchanged(&start, &mut changed);
        }
        // They may have built the config afresh.
        (changed.streaming, changed.rewrites) = (self.streaming, None);
        changed.order.clone_from(&self.order);

        let mut is_rewritten = changed.url != start.url || !changed.data.is(&start.data);
        for_each_list!(|list: List<_>| is_rewritten |= !list.is_same(&start, &changed));
        if is_rewritten {
            changed.rewrites = Some(Arc::new(Rewrites { before: start, after: changed.clone() }));
        }
        changed
    }

    /// An interceptor may skip a config that it has marked as done. Its earlier work then stands.
    fn restore_what_is_unchanged(&self, start: &Self, changed: &mut Self) {
        if changed.url == start.url {
            changed.url.clone_from(&self.url);
        }
        if changed.data.is(&start.data) {
            changed.data.clone_from(&self.data);
        }
        for_each_list!(|list: List<_>| if list.is_same(start, changed) {
            list.copy(self, changed);
        });
    }
}

/// One of a request's own lists, for reading and for editing.
struct List<T>(fn(&Options) -> &Vec<T>, fn(&mut Options) -> &mut Vec<T>);

impl<T: Step> List<T> {
    fn of<'a>(&self, config: &'a Config) -> &'a [T] {
        config.own().map_or(&[], |own| self.0(own))
    }

    fn is_same(&self, a: &Config, b: &Config) -> bool {
        self.of(a).iter().map(T::id).eq(self.of(b).iter().map(T::id))
    }

    fn copy(&self, from: &Config, to: &mut Config) {
        *self.1(to.options()) = self.of(from).to_vec();
    }

    fn remove_added(&self, config: &mut Config, before: &Config, after: &Config) {
        let is_in = |config, step: &T| self.of(config).iter().any(|known| known.id() == step.id());
        self.1(config.options()).retain(|step| is_in(before, step) || !is_in(after, step));
    }
}

/// A transform or a layer.
trait Step: Clone {
    fn id(&self) -> *const ();
}

impl<T: ?Sized> Step for Arc<T> {
    fn id(&self) -> *const () {
        Arc::as_ptr(self).cast()
    }
}

impl<L: ?Sized> Step for Installed<L> {
    fn id(&self) -> *const () {
        Installed::id(self)
    }
}
