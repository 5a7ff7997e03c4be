//! What stands in for the jar when it is not compiled in.

use http::{HeaderMap, Uri};

use crate::adapter::Adapter;
use crate::dispatch::Call;
use crate::{Config, Error, Result};

#[derive(Clone)]
pub(crate) enum Cookies {
    Off,
    On,
}

#[derive(Clone, Default)]
pub(crate) struct Jar {}

pub(crate) enum Never {}

impl Never {
    pub(crate) fn header_for(&self, _: &Uri) -> Option<String> {
        match *self {}
    }

    pub(crate) fn store(&self, _: &Uri, _: &HeaderMap) {
        match *self {}
    }
}

pub(crate) fn of<'a>(_: &Call<'a>) -> Option<&'a Never> {
    None
}

pub(crate) fn check_support(config: &Config, adapter: &dyn Adapter) -> Result<()> {
    if matches!(config.pick(|options| &options.cookies), Some(Cookies::On)) {
        let option = "cookies: true, which needs the feature \"cookies\" and a native target,";
        return Err(Error::not_supported(option, adapter.name()));
    }
    Ok(())
}
