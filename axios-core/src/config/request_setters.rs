//! The setters that a request has and a client does not. They are generated like those in `setters.rs`.

use super::Config;
use crate::Body;

macro_rules! request_setters {
    ($emit:ident) => {
        $emit! {
            /// Sets the request URL, which may be absolute or relative to the base URL.
            fn url(self, url: impl AsRef<str>) {
                Self { url: Some(url.as_ref().into()), link: None, ..self }
            }

            /// Sets the request URL from a `Uri`, such as one from a response's `Link` header.
            fn uri(self, uri: &crate::Uri) {
                self.url(uri.to_string())
            }

            /// Sets the request body to text, bytes, a stream, a file or a multipart form. See
            /// [`Body`](crate::Body).
            #[doc(alias = "multipart", alias = "data")]
            fn body(self, body: impl Into<crate::Body>) {
                self.put_body(Ok(body.into()))
            }

            /// Serializes a value as JSON, and sets it as the request body.
            fn json(self, value: &(impl serde::Serialize + ?Sized)) {
                self.put_body(Body::json(value))
            }

            /// Serializes a struct, a map or a list of pairs as a URL-encoded form, and sets it as the
            /// request body.
            fn form(self, fields: &(impl serde::Serialize + ?Sized)) {
                self.put_body(Body::form(fields))
            }
        }
    };
}

impl Config {
    request_setters!(define);
}
