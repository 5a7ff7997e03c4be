//! What stands in for TLS when it is not compiled in.

use axios_core::{Error, ErrorKind, Result};

use crate::settings::Versions;
use crate::socket::Socket;

#[derive(Default)]
pub(crate) struct Tls {}

impl Tls {
    pub(crate) fn check(&self) -> Result<()> {
        Ok(())
    }

    pub(crate) fn is_users_own(&self) -> bool {
        false
    }

    pub(crate) async fn connect(
        &self,
        _: Box<dyn Socket>,
        _: &str,
        _: Versions,
    ) -> Result<(Box<dyn Socket>, bool)> {
        Err(Error::new(ErrorKind::NotSupported, "https needs the feature \"tls\", which is off"))
    }
}
