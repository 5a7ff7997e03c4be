//! Keeping what request interceptors do from piling up.
//!
//! A config that is sent again goes through the interceptors again. Setting a header twice does no
//! harm, but prefixing the URL, wrapping the body or adding a transform or a layer does. So those
//! changes are undone first. An interceptor that then leaves one of them alone may be skipping a
//! config that it has marked as done, and its earlier change is made again for it.

use std::sync::Arc;

use super::options::{RequestTransform, ResponseTransform};
use super::{Config, Installed, Options};
use crate::Body;
use crate::extend::interceptor::InterceptorId;
use crate::extend::{HopLayer, Layer};

/// What one interceptor was given, and what it made of it.
pub(crate) struct Rewrite {
    by: InterceptorId,
    before: Parts,
    after: Parts,
}

/// The parts of a config in which changes pile up.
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
    /// Undoes the config's last pass, except in what the user has changed since.
    pub(crate) fn begin(config: &mut Config) -> Self {
        let earlier = config.rewrites.take();
        for Rewrite { before, after, .. } in earlier.iter().flat_map(|all| all.iter().rev()) {
            if config.url == after.url {
                config.url.clone_from(&before.url);
            }
            if config.data.is(&after.body) {
                config.data.clone_from(&before.body);
            }
            for added in after.steps_beyond(before) {
                added.remove_from(config.options());
            }
        }
        Self { earlier, done: Vec::new() }
    }

    /// Takes what an interceptor made of a config that had the parts `before`.
    pub(crate) fn step(&mut self, by: InterceptorId, before: Parts, config: &mut Config) {
        let earlier = self.earlier.as_deref().unwrap_or_default();
        if let Some(earlier) = earlier.iter().find(|rewrite| rewrite.by == by) {
            earlier.redo_if_skipped(&before, config);
        }
        keep_default_transforms(&before, config);
        let after = Parts::of(config);
        if after.url != before.url
            || !after.body.is(&before.body)
            || after.steps_beyond(&before).next().is_some()
        {
            self.done.push(Rewrite { by, before, after });
        }
    }

    /// `given` is the config as it came to the first interceptor.
    pub(crate) fn finish(self, given: &Config, config: &mut Config) {
        // Only a layer asks, and most calls have none.
        if config.levels().any(Options::has_layers) {
            note_set_headers(given, config);
        }
        config.rewrites = (!self.done.is_empty()).then(|| self.done.into());
    }
}

fn note_set_headers(given: &Config, config: &mut Config) {
    let before = given.get_headers();
    for (name, value) in &config.get_headers() {
        if before.get(name) != Some(value) && !config.is_set_by_interceptor(name) {
            config.options().set_by_interceptors.push(name.clone());
        }
    }
}

/// A request's transforms replace its client's, but an interceptor adds to whichever are in force.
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
        if Parts::of(config).steps_beyond(given).next().is_none() {
            for added in self.after.steps_beyond(&self.before) {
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

    fn steps_beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Step> {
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
