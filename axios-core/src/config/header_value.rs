//! The types that can be used as a header value.

use std::borrow::Cow;

use http::HeaderValue;

/// A type that can be used as a header value: text, bytes, an integer or a `HeaderValue`.
///
/// Non-ASCII text is sent as UTF-8.
///
/// ```
/// # use axios_core as axios;
/// let config = axios::Config::new().header("x-tenant", "acme").header("x-page", 2);
/// assert_eq!(config.get_headers()["x-page"], "2");
/// ```
pub trait IntoHeaderValue {
    /// Converts the value, trimming the white space around it. Returns `None` if a line break or another
    /// control character remains.
    fn into_header_value(self) -> Option<HeaderValue>;
}

macro_rules! values {
    ($($type:ty),* => |$value:ident| $convert:expr) => {$(
        impl IntoHeaderValue for $type {
            fn into_header_value(self) -> Option<HeaderValue> {
                let $value = self;
                $convert
            }
        }
    )*};
}

values!(&str, String, &String, Cow<'_, str> => |text| text.as_bytes().into_header_value());
values!(&[u8] => |bytes| HeaderValue::from_bytes(bytes.trim_ascii()).ok());
values!(Vec<u8> => |bytes| bytes.as_slice().into_header_value());
values!(i32, i64, u16, u32, u64, usize => |number| Some(number.into()));
values!(HeaderValue => |value| Some(value));
values!(&HeaderValue => |value| Some(value.clone()));
