//! Support for `Blob`, `File`, `FormData`, `Document` and `AbortSignal` on wasm32.

use std::any::Any;

use bytes::Bytes;
use futures_channel::oneshot;
use futures_util::stream;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{AbortSignal, Blob, Document, File, FormData};

use crate::formats::body::Source;
use crate::platform::{Portable, portable};
use crate::{Body, BoxFuture, ByteStream, Error, ErrorKind, Response, Result};

/// A JavaScript value used as a body: a `Blob` or `FormData` in a request, or a `Blob` or `Document` in a
/// response.
#[derive(Clone, Debug)]
pub struct BrowserValue(Portable<JsValue>);

impl BrowserValue {
    /// Wraps a response body, to be stored in the extensions of a `Reply`.
    pub fn new(value: JsValue) -> Self {
        Self(portable(value))
    }

    /// Returns the JavaScript value that `body` was created from, if any.
    pub fn of(body: &Body) -> Option<&JsValue> {
        (body.source()? as &dyn Any).downcast_ref::<Self>().map(|value| &*value.0)
    }

    fn blob(&self) -> Option<&Blob> {
        self.0.dyn_ref()
    }
}

impl Source for BrowserValue {
    fn measure(&self) -> Result<Option<u64>> {
        Ok(self.blob().map(|blob| blob.size() as u64))
    }

    fn can_open(&self) -> bool {
        true
    }

    fn open(&self) -> ByteStream {
        let Some(blob) = self.blob().cloned() else {
            let message = "only the browser can encode FormData; with other adapters use Multipart";
            return ByteStream::failing(Error::new(ErrorKind::NotSupported, message));
        };
        ByteStream::new(stream::once(async move {
            let unreadable = |_| Error::new(ErrorKind::Io, "the browser cannot read the blob");
            let buffer = JsFuture::from(blob.array_buffer()).await.map_err(unreadable)?;
            Ok(Bytes::from(js_sys::Uint8Array::new(&buffer).to_vec()))
        }))
    }

    fn identify(&self, _: &mut Vec<Bytes>) -> bool {
        false
    }

    /// Returns the blob's type, or `multipart/form-data` for a `FormData`. For a `FormData`, the adapter
    /// later removes the header, so that the browser can set it with the multipart boundary.
    fn content_type(&self) -> Option<String> {
        let content_type =
            self.blob().map_or_else(|| "multipart/form-data".to_owned(), Blob::type_);
        if content_type.is_empty() { None } else { Some(content_type) }
    }
}

macro_rules! bodies {
    ($($type:ty),*) => {$(
        impl From<$type> for Body {
            fn from(value: $type) -> Self {
                Self::from_source(BrowserValue::new(value.into()))
            }
        }
    )*};
}

bodies!(Blob, File, FormData);

impl Response {
    /// The body, if the response type was [`Blob`](crate::ResponseType::Blob).
    pub fn blob(&self) -> Option<Blob> {
        self.browser_value()
    }

    /// The body, if the response type was [`Document`](crate::ResponseType::Document) and the
    /// browser could parse it.
    pub fn document(&self) -> Option<Document> {
        self.browser_value()
    }

    fn browser_value<T: JsCast + Clone>(&self) -> Option<T> {
        self.extensions().get::<BrowserValue>()?.0.dyn_ref().cloned()
    }
}

struct Listener {
    signal: AbortSignal,
    handler: Closure<dyn FnMut()>,
}

impl Drop for Listener {
    fn drop(&mut self) {
        let callback = self.handler.as_ref().unchecked_ref();
        let _ = self.signal.remove_event_listener_with_callback("abort", callback);
    }
}

/// Resolves when `signal` is aborted. Removes its event listener when it resolves or is dropped.
pub(crate) fn aborted(signal: AbortSignal) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        if signal.aborted() {
            return;
        }
        let (fire, fired) = oneshot::channel();
        let handler = Closure::once(move || {
            let _ = fire.send(());
        });
        let listener = Listener { signal, handler };
        let callback = listener.handler.as_ref().unchecked_ref();
        let _ = listener.signal.add_event_listener_with_callback("abort", callback);
        let _ = fired.await;
    })
}
