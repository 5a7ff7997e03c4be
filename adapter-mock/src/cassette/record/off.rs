//! wasm32 has no files, so there is never a recorder.

use axios_core::Result;
use axios_core::adapter::{Adapter, Reply};

use super::secrets::Secrets;
use crate::MockRequest;

pub(super) enum Recorder {}

impl Recorder {
    pub(super) fn adapter(&self) -> &dyn Adapter {
        match *self {}
    }

    pub(super) fn verify(&self) -> Result<()> {
        match *self {}
    }

    pub(super) async fn send(&self, _: &MockRequest, _: &Secrets) -> Result<Reply> {
        match *self {}
    }
}
