//! A stub for a TLS library that is not compiled in. It is never selected.

use axios_core::{Error, ErrorKind, Result};

use super::Options;
use crate::connect::Secured;
use crate::settings::Versions;
use crate::socket::Socket;

#[derive(Default)]
pub(super) struct Library {}

impl Library {
    pub(super) fn check(&self, _: &Options) -> Result<()> {
        Err(not_compiled_in())
    }

    pub(super) fn has_users_code(&self) -> bool {
        false
    }

    pub(super) async fn connect(
        &self,
        _: &Options,
        _: Box<dyn Socket>,
        _: &str,
        _: Versions,
    ) -> Result<Secured> {
        Err(not_compiled_in())
    }
}

fn not_compiled_in() -> Error {
    Error::new(ErrorKind::NotSupported, "that TLS library's feature is off")
}
