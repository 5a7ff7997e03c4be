//! Prevents request interceptors' changes from being applied twice when a config is sent again.
//!
//! A config that is sent again passes through the interceptors again. Setting a header twice is harmless, but
//! prefixing the URL, wrapping the body, or adding a transform or a layer twice is not. So those changes are
//! undone before the second pass. Some interceptors mark a config as processed and skip it the next time. So
//! if an interceptor does not repeat its change, its earlier change is reapplied.

use std::sync::Arc;

use super::options::{RequestTransform, ResponseTransform};
use super::{Config, Installed, Options};
use crate::Body;
use crate::extend::interceptor::InterceptorId;
use crate::extend::{HopLayer, Layer};

/// The change that one interceptor made to a config, as the state before and after it ran.
pub(crate) struct Rewrite {
    by: InterceptorId,
    before: Parts,
    after: Parts,
}

/// The parts of a config where repeating a change has a cumulative effect: URL, body, transforms and layers.
#[derive(Clone)]
pub(crate) struct Parts {
    url: Option<Arc<str>>,
    body: Body,
    steps: Vec<Step>,
}

#[derive(Clone)]
enum Step {
    Request(RequestTransform),
    Response(ResponseTransform),
    Layer(Installed<dyn Layer>),
    HopLayer(Installed<dyn HopLayer>),
}

/// One pass of a config through the request interceptors.
pub(crate) struct Rewriting {
    earlier: Option<Arc<[Rewrite]>>,
    done: Vec<Rewrite>,
}

impl Rewriting {
    /// Undoes the changes of the config's previous pass through the interceptors. A URL or body that the user
    /// has changed since then is kept.
    pub(crate) fn begin(config: &mut Config) -> Self {
        let earlier = config.rewrites.take();
        for Rewrite { before, after, .. } in earlier.iter().flat_map(|all| all.iter().rev()) {
            if config.url == after.url {
                config.url.clone_from(&before.url);
            }
            if config.data.is(&after.body) {
                config.data.clone_from(&before.body);
            }
            for added in after.steps_not_in(before) {
                added.remove_from(config.options());
            }
        }
        Self { earlier, done: Vec::new() }
    }

    /// Records the changes that the interceptor `by` made to `config`. `before` is the state before it ran.
    pub(crate) fn step(&mut self, by: InterceptorId, before: Parts, config: &mut Config) {
        let earlier = self.earlier.as_deref().unwrap_or_default();
        if let Some(earlier) = earlier.iter().find(|rewrite| rewrite.by == by) {
            earlier.redo_if_skipped(&before, config);
        }
        keep_default_transforms(&before, config);
        let after = Parts::of(config);
        if after.url != before.url
            || !after.body.is(&before.body)
            || after.steps_not_in(&before).next().is_some()
        {
            self.done.push(Rewrite { by, before, after });
        }
    }

    /// Called after the last request interceptor. Stores a list of the interceptors' changes in `config`.
    /// `given` is the config before the first interceptor ran.
    pub(crate) fn finish(self, given: &Config, config: &mut Config) {
        // Only layers need to know which headers interceptors set, and most calls have no layers.
        if config.levels().any(Options::has_layers) {
            record_interceptor_headers(given, config);
        }
        config.rewrites = (!self.done.is_empty()).then(|| self.done.into());
    }
}

fn record_interceptor_headers(given: &Config, config: &mut Config) {
    let before = given.get_headers();
    for (name, value) in &config.get_headers() {
        if before.get(name) != Some(value) && !config.is_set_by_interceptor(name) {
            config.options().set_by_interceptors.push(name.clone());
        }
    }
}

/// Puts the client's transforms back in front of those that an interceptor added. Otherwise the interceptor's
/// transforms would count as the request's, and replace the client's.
fn keep_default_transforms(before: &Parts, config: &mut Config) {
    let Some(defaults) = config.defaults().map(|defaults| defaults.options.clone()) else { return };
    let had = |is_kind: fn(&Step) -> bool| before.steps.iter().any(is_kind);
    if !had(|step| matches!(step, Step::Request(_)))
        && config.own().is_some_and(|own| !own.transform_request.is_empty())
    {
        prepend(&defaults.transform_request, &mut config.options().transform_request);
    }
    if !had(|step| matches!(step, Step::Response(_)))
        && config.own().is_some_and(|own| !own.transform_response.is_empty())
    {
        prepend(&defaults.transform_response, &mut config.options().transform_response);
    }
}

fn prepend<T: ?Sized>(defaults: &[Arc<T>], own: &mut Vec<Arc<T>>) {
    own.retain(|step| !defaults.iter().any(|default| Arc::ptr_eq(default, step)));
    own.splice(..0, defaults.iter().cloned());
}

impl Rewrite {
    fn redo_if_skipped(&self, given: &Parts, config: &mut Config) {
        if config.url == given.url && given.url == self.before.url {
            config.url.clone_from(&self.after.url);
        }
        if config.data.is(&given.body) && given.body.is(&self.before.body) {
            config.data.clone_from(&self.after.body);
        }
        if Parts::of(config).steps_not_in(given).next().is_none() {
            for added in self.after.steps_not_in(&self.before) {
                added.add_to(config.options());
            }
        }
    }
}

impl Parts {
    pub(crate) fn of(config: &Config) -> Self {
        let mut steps = Vec::new();
        if let Some(own) = config.own() {
            for step in &own.transform_request {
                steps.push(Step::Request(step.clone()));
            }
            for step in &own.transform_response {
                steps.push(Step::Response(step.clone()));
            }
            for step in &own.layers {
                steps.push(Step::Layer(step.clone()));
            }
            for step in &own.hop_layers {
                steps.push(Step::HopLayer(step.clone()));
            }
        }
        Self { url: config.url.clone(), body: config.data.clone(), steps }
    }

    fn steps_not_in<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Step> {
        self.steps.iter().filter(|step| other.steps.iter().all(|known| known.id() != step.id()))
    }
}

impl Step {
    fn id(&self) -> *const () {
        match self {
            Self::Request(step) => Arc::as_ptr(step).cast(),
            Self::Response(step) => Arc::as_ptr(step).cast(),
            Self::Layer(step) => step.id(),
            Self::HopLayer(step) => step.id(),
        }
    }

    fn add_to(&self, options: &mut Options) {
        match self.clone() {
            Self::Request(step) => options.transform_request.push(step),
            Self::Response(step) => options.transform_response.push(step),
            Self::Layer(step) => options.layers.push(step),
            Self::HopLayer(step) => options.hop_layers.push(step),
        }
    }

    fn remove_from(&self, options: &mut Options) {
        options.transform_request.retain(|step| Arc::as_ptr(step).cast() != self.id());
        options.transform_response.retain(|step| Arc::as_ptr(step).cast() != self.id());
        options.layers.retain(|step| step.id() != self.id());
        options.hop_layers.retain(|step| step.id() != self.id());
    }
}
