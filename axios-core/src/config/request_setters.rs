//! The setters that only a request has, handed out as `config_setters!` hands out the others.

use super::Config;
use crate::Body;

macro_rules! request_setters {
    ($emit:ident) => {
        $emit! {
            /// Sets the URL, absolute or relative to the base.
            fn url(self, url: impl AsRef<str>) {
                Self { url: Some(url.as_ref().into()), link: None, ..self }
            }

            /// Sets the URL from a `Uri`, such as a response's link.
            fn uri(self, uri: &crate::Uri) {
                self.url(uri.to_string())
            }

            /// Sends text, bytes, a stream, a file or a multipart form; see [`Body`](crate::Body).
            #[doc(alias = "multipart", alias = "data")]
            fn body(self, body: impl Into<crate::Body>) {
                self.put_body(Ok(body.into()))
            }

            /// Sends a value as JSON.
            fn json(self, value: &(impl serde::Serialize + ?Sized)) {
                self.put_body(Body::json(value))
            }

            /// Sends a struct, a map or a list of pairs as a URL-encoded form.
            fn form(self, fields: &(impl serde::Serialize + ?Sized)) {
                self.put_body(Body::form(fields))
            }
        }
    };
}

impl Config {
    request_setters!(define);
}
