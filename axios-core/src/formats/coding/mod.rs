//! Content codings: asking for them, and decoding them as they arrive.

#[cfg(all(feature = "brotli", not(target_arch = "wasm32")))]
mod brotli;
#[cfg(all(any(feature = "gzip", feature = "deflate"), not(target_arch = "wasm32")))]
mod flate;
mod stream;
#[cfg(all(feature = "zstd", not(target_arch = "wasm32")))]
mod zstd;

use http::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use http::{HeaderMap, HeaderValue};

use crate::{ByteStream, Error, ErrorKind, Result};

/// One decoder, fed a slice at a time.
trait Codec: Send {
    /// Gives how many bytes were read and how many written, or what is wrong with the input.
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(usize, usize), String>;
    /// Whether the input may end here.
    fn is_complete(&self) -> bool;
}

type Coding = (&'static str, fn() -> Result<Box<dyn Codec>, String>);

const CODINGS: &[Coding] = &[
    #[cfg(all(feature = "gzip", not(target_arch = "wasm32")))]
    ("gzip", || Ok(Box::new(flate::Flate::new(true)))),
    #[cfg(all(feature = "deflate", not(target_arch = "wasm32")))]
    ("deflate", || Ok(Box::new(flate::Flate::new(false)))),
    #[cfg(all(feature = "brotli", not(target_arch = "wasm32")))]
    ("br", || Ok(Box::new(brotli::Brotli::new()))),
    #[cfg(all(feature = "zstd", not(target_arch = "wasm32")))]
    ("zstd", || Ok(Box::new(zstd::Zstd::new()?))),
];

/// The codings that are compiled in, as `Accept-Encoding` lists them.
pub(crate) fn accepted() -> Option<HeaderValue> {
    static ACCEPTED: std::sync::LazyLock<Option<HeaderValue>> = std::sync::LazyLock::new(|| {
        let names: Vec<_> = CODINGS.iter().map(|(name, _)| *name).collect();
        HeaderValue::try_from(names.join(", ")).ok().filter(|list| !list.is_empty())
    });
    ACCEPTED.clone()
}

/// Undoes the codings that the headers name, and removes the headers that no longer hold.
///
/// If one of them is unknown the body stays as it came, because servers put all sorts of things
/// there (`utf-8`, `none`).
pub fn decode(
    mut body: ByteStream,
    headers: &mut HeaderMap,
    max_codings: usize,
) -> Result<ByteStream> {
    let names = headers
        .get_all(CONTENT_ENCODING)
        .iter()
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|name| !name.is_empty() && !name.eq_ignore_ascii_case(b"identity"));
    let find = |name: &[u8]| {
        let name = if name.eq_ignore_ascii_case(b"x-gzip") { b"gzip" } else { name };
        CODINGS.iter().find(|(known, _)| name.eq_ignore_ascii_case(known.as_bytes()))
    };
    let Some(codings) = names.map(find).collect::<Option<Vec<_>>>() else { return Ok(body) };
    if codings.len() > max_codings {
        let count = codings.len();
        let message =
            format!("{count} content codings exceed the maxContentCodings of {max_codings}");
        return Err(Error::new(ErrorKind::Decode, message));
    }
    for (name, new_codec) in codings.into_iter().rev() {
        let codec = new_codec().map_err(|cause| stream::failed(name, &cause))?;
        body = stream::decoded(body, name, codec);
        headers.remove(CONTENT_ENCODING);
        headers.remove(CONTENT_LENGTH);
    }
    Ok(body)
}
