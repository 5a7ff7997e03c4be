//! A stub for builds without TLS.

use axios_core::{Error, ErrorKind, Result};

use crate::connect::Secured;
use crate::settings::Versions;
use crate::socket::Socket;

#[derive(Default)]
pub(crate) struct Tls {}

impl Tls {
    pub(crate) fn check(&self) -> Result<()> {
        Ok(())
    }

    pub(crate) fn is_native(&self) -> bool {
        false
    }

    pub(crate) fn has_users_code(&self) -> bool {
        false
    }

    pub(crate) async fn connect(
        &self,
        _: Box<dyn Socket>,
        _: &str,
        _: Versions,
    ) -> Result<Secured> {
        Err(Error::new(ErrorKind::NotSupported, "https needs the feature \"tls\", which is off"))
    }
}
