//! Reads and writes the Netscape cookies.txt format that curl uses. Each line is one cookie, with seven
//! tab-separated fields: domain, whether subdomains are included, path, secure, expiry, name and value.

use std::borrow::Cow;
use std::fs;
use std::path::Path;

use super::cookie::address;
use super::{Cookie, CookieJar, RejectReason, Time};
use crate::formats::body::file::failed;
use crate::platform::{self, Destination, lock};
use crate::{Error, Result};

const HTTP_ONLY: &[u8] = b"#HttpOnly_";
/// The end of the year 9999, which every platform's clock can hold.
const MAX_EXPIRY: Time = 253_402_300_799;

impl CookieJar {
    /// Loads a Netscape cookies.txt file, as written by curl, wget, a browser extension or
    /// [`save`](Self::save). Expired cookies are skipped. This does blocking file I/O.
    ///
    /// # Errors
    /// If the file cannot be read, or has an invalid line. The error message includes that line's number.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let content = fs::read(path).map_err(|cause| failed("read", path, cause))?;
        let content = without_bom(&content);
        let line_end = if content.contains(&b'\n') { b'\n' } else { b'\r' };
        let jar = Self::new();
        let now = jar.now();
        for (index, line) in content.split(|&byte| byte == line_end).enumerate() {
            let place = || format!("line {} of {}", index + 1, path.display());
            let cookie = read_line(line).map_err(|reason| Error::bad_option(&place(), reason))?;
            if let Some(cookie) = cookie
                && !cookie.has_expired(now)
            {
                lock(&jar.session()).restore(cookie);
            }
        }
        Ok(jar)
    }

    /// Saves the jar as a Netscape cookies.txt file, including session cookies. The file is replaced
    /// atomically, and on Unix only its owner can read it. This does blocking file I/O.
    ///
    /// A cookie with a tab in its name or path is left out, since the format cannot hold it.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut content = b"# Netscape HTTP Cookie File\n\n".to_vec();
        content.extend(self.cookies().iter().filter_map(write_line).flatten());
        Destination::open_private(path.as_ref())
            .and_then(|file| file.finish_with(&content))
            .map_err(|cause| failed("write", path.as_ref(), cause))
    }
}

fn without_bom(content: &[u8]) -> Cow<'_, [u8]> {
    let decoded =
        |label, rest| platform::decode(label, rest).unwrap_or_default().into_bytes().into();
    match content {
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.into(),
        [0xFF, 0xFE, rest @ ..] => decoded("utf-16le", rest),
        [0xFE, 0xFF, rest @ ..] => decoded("utf-16be", rest),
        _ => content.into(),
    }
}

fn write_line(cookie: &Cookie) -> Option<Vec<u8>> {
    if cookie.name.contains(&b'\t') || cookie.path.contains('\t') {
        return None;
    }
    let word = |holds| if holds { "TRUE" } else { "FALSE" };
    let start = format!(
        "{}{}\t{}\t{}\t{}\t{}\t",
        if cookie.host_only { "" } else { "." },
        cookie.domain.trim_matches(['[', ']']),
        word(!cookie.host_only),
        cookie.path,
        word(cookie.secure),
        cookie.expires.unwrap_or(0),
    );
    let mark = if cookie.http_only { HTTP_ONLY } else { b"" };
    Some([mark, start.as_bytes(), &cookie.name, b"\t", &cookie.value, b"\n"].concat())
}

/// Parses one line. Returns `None` for a comment or a blank line. Errors never quote the line, which may
/// hold a secret.
fn read_line(line: &[u8]) -> Result<Option<Cookie>, RejectReason> {
    let line = line.trim_ascii();
    let marked = line.strip_prefix(HTTP_ONLY);
    if line.is_empty() || (line.starts_with(b"#") && marked.is_none()) {
        return Ok(None);
    }
    let fields = marked.unwrap_or(line).splitn(7, |&byte| byte == b'\t');
    let fields: Vec<_> = fields.map(<[u8]>::trim_ascii).collect();
    let Some((&[domain, subdomains, path, secure, expires, name], rest)) =
        fields.split_first_chunk()
    else {
        if line.starts_with(b"[") || line.starts_with(b"{") {
            return Err("this is JSON; export the cookies in the Netscape format");
        }
        return Err("expected seven fields with tabs between them");
    };
    let value = rest.first().copied().unwrap_or_default();
    let is_unsendable = |&byte: &u8| byte == b';' || (byte.is_ascii_control() && byte != b'\t');
    if name.iter().chain(value).any(is_unsendable) || name.contains(&b'=') {
        return Err("the name or the value holds a character that no cookie may");
    }
    if name.is_empty() && value.is_empty() {
        return Err("the cookie has no name");
    }
    let domain = read_domain(domain).ok_or("the first field is not a domain")?;
    let subdomains = read_flag(subdomains).ok_or("the second field is not TRUE or FALSE")?;
    Ok(Some(Cookie {
        host_only: !subdomains || address(&domain).is_some(),
        domain,
        path: read_path(path).ok_or("the third field is not a path")?,
        secure: read_flag(secure).ok_or("the fourth field is not TRUE or FALSE")?,
        expires: read_expiry(expires)?,
        name: name.to_vec(),
        value: value.to_vec(),
        http_only: marked.is_some(),
        is_from_call: false,
    }))
}

/// Parses the domain field. curl writes an IPv6 address without brackets, and wget adds a port.
fn read_domain(field: &[u8]) -> Option<String> {
    let domain = str::from_utf8(field).ok()?.trim_start_matches('.');
    if let Ok(address) = domain.parse() {
        return Some(url::Host::<String>::Ipv6(address).to_string());
    }
    let host = match domain.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => host,
        _ => domain,
    };
    Some(url::Host::parse(host).ok()?.to_string())
}

fn read_flag(field: &[u8]) -> Option<bool> {
    str::from_utf8(field).ok()?.to_ascii_lowercase().parse().ok()
}

fn read_path(field: &[u8]) -> Option<String> {
    let path = if field.is_empty() { b"/" } else { field };
    path.starts_with(b"/").then(|| String::from_utf8_lossy(path).into_owned())
}

/// Parses the expiry field. For a session cookie, curl writes 0, Python leaves the field empty, and some
/// browser tools write -1. Browser extensions write fractional seconds.
fn read_expiry(field: &[u8]) -> Result<Option<Time>, RejectReason> {
    if matches!(field, b"" | b"-1") {
        return Ok(None);
    }
    let seconds = str::from_utf8(field).ok().and_then(|text| text.parse::<f64>().ok());
    let seconds = match seconds {
        Some(seconds) if seconds.is_finite() => seconds as Time,
        _ => return Err("the fifth field is not a time in seconds since 1970"),
    };
    if seconds == 0 {
        return Ok(None);
    }
    Ok(Some(seconds.min(MAX_EXPIRY)))
}
