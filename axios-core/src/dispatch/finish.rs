//! Step 8: response transforms, and the verdict on the status.

use crate::{Error, ErrorKind, Response, ResponseType, Result};

pub(super) fn finish(mut response: Response) -> Result<Response> {
    if !response.is_stream() {
        let steps = response.config().pick_list(|options| &options.transform_response).to_vec();
        for step in steps {
            response.transform(&*step).map_err(|error| error.or_response(&response))?;
        }
    }
    if !response.config().accepts_status(response.status()) {
        let message = format!("Request failed with status code {}", response.status().as_u16());
        return Err(Error::new(ErrorKind::Status, message).with_response(response));
    }
    if response.config().get_response_type() == ResponseType::Json && !response.is_stream() {
        response.json::<crate::response::AnyJson>()?;
    }
    Ok(response)
}
