use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_channel::oneshot;
use wasm_bindgen::prelude::*;

use super::ParsedUrl;

/// Expands to `dyn Trait`. Outside wasm32, this macro also adds `Send + Sync`.
macro_rules! shared_dyn {
    ($($bound:tt)+) => { dyn $($bound)+ };
}

/// Means `Send` on every target except wasm32, where all types implement it.
pub trait MaybeSend {}
impl<T: ?Sized> MaybeSend for T {}

/// Means `Sync` on every target except wasm32, where all types implement it.
pub trait MaybeSync {}
impl<T: ?Sized> MaybeSync for T {}

/// A boxed future that is `Send` on every target except wasm32.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

pub(crate) type BoxStream<T> = Pin<Box<dyn futures_util::Stream<Item = T>>>;
pub(crate) type BoxOnce = Box<dyn FnOnce(&str)>;
pub(crate) type SharedAny = Arc<dyn Any>;

/// True if WebSockets are opened by the JavaScript host, whose API does not accept custom headers.
pub(crate) const HOST_MAKES_WEBSOCKETS: bool = true;

/// Makes a value `Send + Sync`, which is sound because wasm32 runs on one thread.
pub type Portable<T> = send_wrapper::SendWrapper<T>;

/// Wraps a value as [`Portable`].
pub fn portable<T>(value: T) -> Portable<T> {
    Portable::new(value)
}

// These globals exist in both pages and workers.
#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = performance, js_name = now)]
    fn performance_now() -> f64;
    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(handler: &JsValue, milliseconds: i32) -> JsValue;
    #[wasm_bindgen(js_name = clearTimeout)]
    fn clear_timeout(id: &JsValue);
    // `btoa` and `atob` represent binary data as a string with one character per byte.
    fn btoa(bytes: &str) -> String;
    #[wasm_bindgen(catch)]
    fn atob(text: &str) -> Result<String, JsValue>;
}

/// Monotonic time since an arbitrary start.
pub fn now() -> Duration {
    Duration::from_micros((performance_now() * 1000.0) as u64)
}

pub(crate) fn wall_time() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(js_sys::Date::now() as u64)
}

struct Timer {
    id: JsValue,
    _handler: Closure<dyn FnMut()>,
}

impl Drop for Timer {
    fn drop(&mut self) {
        clear_timeout(&self.id);
    }
}

/// A timer that needs no runtime.
pub(crate) fn sleep(duration: Duration) -> BoxFuture<'static, ()> {
    let (sender, receiver) = oneshot::channel();
    let handler = Closure::once(move || {
        let _ = sender.send(());
    });
    // Clamp the delay, since `setTimeout` fires at once if it overflows 32 bits.
    let milliseconds = i32::try_from(super::whole_millis(duration)).unwrap_or(i32::MAX);
    let id = set_timeout(handler.as_ref(), milliseconds);
    let timer = Timer { id, _handler: handler };
    Box::pin(async move {
        let _timer = timer;
        let _ = receiver.await;
    })
}

/// Runs work in the background.
pub(crate) fn spawn(work: BoxFuture<'static, ()>) {
    wasm_bindgen_futures::spawn_local(work);
}

/// Returns a random number from `Math.random`.
pub fn random() -> u64 {
    let half = || (js_sys::Math::random() * f64::from(u32::MAX)) as u64;
    half() << 32 | half()
}

pub(crate) fn parse_url(input: &str, base: Option<&str>) -> Result<ParsedUrl, String> {
    let parsed = match base {
        Some(base) => web_sys::Url::new_with_base(input, base),
        None => web_sys::Url::new(input),
    };
    let url = parsed.map_err(|_| "the browser cannot parse it".to_owned())?;
    let username = url.username();
    let password = url.password();
    url.set_username("");
    url.set_password("");
    url.set_hash("");
    let scheme = url.protocol().trim_end_matches(':').to_owned();
    Ok(ParsedUrl { scheme, username, password, bare: url.href() })
}

/// Decodes text with the encoding that a WHATWG label names. Returns `None` for an unknown label.
pub(crate) fn decode(label: &str, bytes: &[u8]) -> Option<String> {
    let decoder = web_sys::TextDecoder::new_with_label(label).ok()?;
    decoder.decode_with_u8_array(bytes).ok()
}

pub(crate) fn encode_base64(bytes: &[u8]) -> String {
    btoa(&bytes.iter().copied().map(char::from).collect::<String>())
}

/// Decodes base64 with the "forgiving-base64 decode" algorithm of the WHATWG Infra standard.
pub(crate) fn decode_base64(text: &[u8]) -> Option<Vec<u8>> {
    let bytes = atob(str::from_utf8(text).ok()?).ok()?;
    Some(bytes.chars().map(|byte| byte as u8).collect())
}

/// Parses JSON with `from_slice` only. Also using `from_str`, as is done outside wasm32, would compile a
/// second parser for each type and enlarge the wasm module.
pub(crate) fn parse_json<'a, T: serde::Deserialize<'a>>(json: &'a [u8]) -> serde_json::Result<T> {
    serde_json::from_slice(json)
}
