//! Content encodings: the `Accept-Encoding` header, and streaming decompression of response bodies.

#[cfg(all(feature = "brotli", not(target_arch = "wasm32")))]
mod brotli;
#[cfg(all(any(feature = "gzip", feature = "deflate"), not(target_arch = "wasm32")))]
mod flate;
#[cfg(all(feature = "gzip", not(target_arch = "wasm32")))]
pub(crate) mod gzip;
mod stream;
#[cfg(all(feature = "zstd", not(target_arch = "wasm32")))]
mod zstd;

use http::header::{
    CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING,
};
use http::{HeaderMap, HeaderValue};

use super::syntax::{parameter, split};
use crate::{ByteStream, Error, ErrorKind, Result};

/// An incremental decompressor, which is fed one slice at a time.
trait Codec: Send {
    /// Decodes `input` into `output`. Returns the numbers of bytes read and written, or why the input is
    /// invalid.
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(usize, usize), String>;
    /// Returns true if the input so far is a complete compressed stream.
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

/// Returns the `Accept-Encoding` value, which lists the encodings that are compiled in.
pub(crate) fn accepted() -> Option<HeaderValue> {
    static ACCEPTED: std::sync::LazyLock<Option<HeaderValue>> = std::sync::LazyLock::new(|| {
        let names: Vec<_> = CODINGS.iter().map(|(name, _)| *name).collect();
        HeaderValue::try_from(names.join(", ")).ok().filter(|list| !list.is_empty())
    });
    ACCEPTED.clone()
}

/// Returns true if the response is a gzip archive, judging by its `Content-Type`, the file name in its
/// `Content-Disposition`, or the extension of one of `names` (URL paths and file names).
pub fn is_gzip_archive(headers: &HeaderMap, names: &[&str]) -> bool {
    const TYPES: [&str; 6] =
        ["gzip", "x-gzip", "x-gunzip", "x-tgz", "x-compressed-tar", "tar+gzip"];
    let fields = |name| split(headers.get(name).map_or(&[][..], HeaderValue::as_bytes), b';');
    let kind = fields(CONTENT_TYPE).next().unwrap_or_default().to_ascii_lowercase();
    let is_archive_type =
        TYPES.iter().any(|known| kind.strip_prefix(b"application/") == Some(known.as_bytes()));
    let is_archive_name = |name: &[u8]| {
        let name = name.to_ascii_lowercase();
        name.ends_with(b".gz") || name.ends_with(b".tgz")
    };
    let mut file_names =
        fields(CONTENT_DISPOSITION).map(parameter).filter(|(key, _)| key.starts_with("filename"));
    is_archive_type
        || file_names.any(|(_, name)| is_archive_name(&name))
        || names.iter().any(|name| is_archive_name(name.as_bytes()))
}

/// Decodes any `Transfer-Encoding` other than `chunked`, such as `gzip`.
///
/// A transfer encoding is not part of the content. So it is decoded before the body is cached or recorded,
/// even if `decompress` is off.
pub fn undo_transfer_codings(
    reply: &mut http::Response<ByteStream>,
    max_codings: usize,
) -> Result<()> {
    let values = reply.headers().get_all(TRANSFER_ENCODING);
    let is_chunked = |name: &[u8]| name.eq_ignore_ascii_case(b"chunked");
    let names = || values.iter().flat_map(|value| split(value.as_bytes(), b','));
    if names().all(is_chunked) {
        return Ok(());
    }
    let has_chunks = names().any(is_chunked);
    let codings = names().filter(|name| !is_chunked(name)).flat_map(HeaderValue::from_bytes);
    let mut codings: HeaderMap = codings.map(|name| (CONTENT_ENCODING, name)).collect();
    let body = std::mem::replace(reply.body_mut(), ByteStream::empty());
    *reply.body_mut() = decode(body, &mut codings, max_codings)?;
    if codings.is_empty() {
        reply.headers_mut().remove(CONTENT_LENGTH);
        reply.headers_mut().remove(TRANSFER_ENCODING);
        if has_chunks {
            reply.headers_mut().insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
    }
    Ok(())
}

/// Decompresses `body` according to `Content-Encoding`, and removes that header and `Content-Length`.
///
/// If any listed encoding is unknown, the body and headers are left unchanged, because servers put invalid
/// values in that header, such as `utf-8` and `none`.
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
