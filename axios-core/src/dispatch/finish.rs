//! Step 8 of a call: running the response transforms and validating the status.

use crate::{Error, Response, ResponseType, Result};

#[inline]
pub(super) fn finish(mut response: Response) -> Result<Response> {
    if !response.is_stream() {
        response.transform()?;
    }
    if !response.config().accepts_status(response.status()) {
        return Err(Error::from_status(response));
    }
    if response.config().get_response_type() == ResponseType::Json && !response.is_stream() {
        response.json::<crate::message::response::AnyJson>()?;
    }
    Ok(response)
}
