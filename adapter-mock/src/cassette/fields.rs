//! Flattens a request into a list of fields, so that two requests can be compared regardless of formatting
//! and parameter order.

use axios_core::{Bytes, HeaderMap, Method, Value};

use super::entry::{Part, PostData, decode_latin1, encode_latin1, header_text, parameter};
use super::secrets::{MARK, Secrets, Site, has_placeholder};
use crate::request::{decode, pairs};

pub(super) struct Field {
    /// The field's name in error messages. Fields of two requests are compared if their labels are equal.
    pub(super) label: String,
    /// The field's value. `None` is a wildcard that matches any value.
    pub(super) value: Option<Bytes>,
}

/// Collects the fields of one request.
pub(super) struct Fields<'a> {
    pub(super) list: Vec<Field>,
    /// The rules for which values are secrets, and so become wildcards. `Some` only for a recorded request.
    secrets: Option<&'a Secrets>,
}

impl<'a> Fields<'a> {
    pub(super) fn of_head(method: &Method, url: &str, secrets: Option<&'a Secrets>) -> Self {
        let mut fields = Self { list: Vec::new(), secrets };
        let url = url.split('#').next().unwrap_or_default();
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        let (scheme, rest) = address.split_once("://").unwrap_or(("", address));
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let default_port = if scheme.eq_ignore_ascii_case("https") { ":443" } else { ":80" };
        let host = authority.rsplit('@').next().unwrap_or_default().trim_end_matches(default_port);
        fields.add("the method".to_owned(), method.as_str());
        fields.add("the origin".to_owned(), format!("{scheme}://{host}").to_ascii_lowercase());
        for (index, segment) in path.split('/').enumerate() {
            fields.add(format!("segment {} of the path", index + 1), decode(segment));
        }
        fields.add_named("the param", pairs(query).into_iter().map(Part::from).collect());
        fields
    }

    pub(super) fn with_body(mut self, headers: &HeaderMap, body: &PostData) -> Self {
        let bytes = match body {
            PostData::Bytes(bytes) if !bytes.is_empty() => bytes,
            PostData::Form(parts) => {
                self.add_named("the field", parts.clone());
                return self;
            }
            _ => return self,
        };
        let kind = header_text(headers, "content-type");
        if let Ok(json) = serde_json::from_slice(bytes) {
            self.add_json("the JSON at $".to_owned(), "", &json);
        } else if let Some(boundary) = parameter(kind, "boundary")
            && let Some(parts) = parts(bytes, &boundary)
        {
            self.add_named("the field", parts);
        } else if let Ok(form) = str::from_utf8(bytes)
            && kind.to_ascii_lowercase().contains("x-www-form-urlencoded")
        {
            self.add_named("the field", pairs(form).into_iter().map(Part::from).collect());
        } else {
            self.add("the body".to_owned(), bytes);
        }
        self
    }

    /// Adds a JSON body's fields, for comparison with a HAR entry that saved its JSON body only as name-value
    /// pairs. That format omits empty arrays, and cannot tell `[x]` from `x`. So empty arrays are dropped
    /// here, and every other value is treated as an array.
    pub(super) fn with_members(mut self, body: &PostData) -> Self {
        let (PostData::Bytes(bytes) | PostData::Members(bytes)) = body else { return self };
        let mut members = match serde_json::from_slice(bytes) {
            Ok(Value::Object(members)) => members,
            Ok(Value::Array(items)) => {
                (0_usize..).map(|index| index.to_string()).zip(items).collect()
            }
            _ => return self,
        };
        members.retain(|_, value| value.as_array().is_none_or(|items| !items.is_empty()));
        for value in members.values_mut().filter(|value| !value.is_array()) {
            *value = Value::Array(vec![value.take()]);
        }
        self.add_json("the JSON at $".to_owned(), "", &members.into());
        self
    }

    fn add(&mut self, label: String, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        let is_wildcard = self.secrets.is_some() && has_placeholder(value);
        let value = if is_wildcard { None } else { Some(Bytes::copy_from_slice(value)) };
        self.list.push(Field { label, value });
    }

    /// True if a recorded value is a secret, and so matches anything. Other tools do not redact their HAR
    /// files, and a test should not need to know the secrets in them.
    fn hides(&self, site: Site, name: &str, value: &[u8]) -> bool {
        let Some(secrets) = self.secrets else { return false };
        secrets.hides(site, name, &String::from_utf8_lossy(value))
    }

    fn add_named(&mut self, what: &str, mut parts: Vec<Part>) {
        parts.sort_by(|a, b| {
            (&a.name, &a.file_name, &a.value).cmp(&(&b.name, &b.file_name, &b.value))
        });
        for Part { name, file_name, value } in parts {
            // Browsers do not save the content of an uploaded file, so an empty one matches anything.
            let is_omitted = self.secrets.is_some() && file_name.is_some() && value.is_empty();
            let is_wildcard = is_omitted || self.hides(Site::Param, &name, &value);
            self.add(format!("{what} {name}"), if is_wildcard { MARK.as_bytes() } else { &value });
            if let Some(file_name) = file_name {
                self.add(format!("the file name of {name}"), file_name);
            }
        }
    }

    fn add_json(&mut self, label: String, name: &str, json: &Value) {
        match json {
            Value::Object(members) if !members.is_empty() => {
                let mut members: Vec<_> = members.iter().collect();
                members.sort_by_key(|(key, _)| *key);
                for (key, value) in members {
                    self.add_json(format!("{label}.{key}"), key, value);
                }
            }
            Value::Array(items) if !items.is_empty() => {
                for (index, item) in items.iter().enumerate() {
                    self.add_json(format!("{label}[{index}]"), name, item);
                }
            }
            Value::String(text) if self.hides(Site::Json, name, text.as_bytes()) => {
                self.add(label, MARK)
            }
            // Format floats so that 1.0 equals 1.
            Value::Number(number) if number.is_f64() => {
                self.add(label, number.as_f64().unwrap_or_default().to_string())
            }
            other => self.add(label, other.to_string()),
        }
    }
}

impl From<(String, String)> for Part {
    fn from((name, value): (String, String)) -> Self {
        Self { name, file_name: None, value: value.into() }
    }
}

/// Returns the parts of a multipart body, or `None` if the body is not valid multipart.
fn parts(body: &[u8], boundary: &str) -> Option<Vec<Part>> {
    let body = format!("\r\n{}", decode_latin1(body));
    let delimiter = format!("\r\n--{boundary}");
    let (parts, _) = body.rsplit_once(&format!("{delimiter}--"))?;
    let part = |text: &str| {
        let (head, value) = text.split_once("\r\n\r\n")?;
        let head = String::from_utf8_lossy(&encode_latin1(head)).into_owned();
        let disposition =
            head.lines().find(|line| line.to_ascii_lowercase().starts_with("content-disposition:"));
        let named = |name| parameter(disposition?, name);
        Some(Part {
            name: named("name").unwrap_or_default(),
            file_name: named("filename"),
            value: encode_latin1(value),
        })
    };
    parts.split(&delimiter).skip(1).map(part).collect()
}

/// Describes how a request differs from a recorded one, without quoting values, which may be secrets.
pub(super) fn differences(recorded: &[Field], actual: &[Field]) -> Vec<String> {
    let mut unpaired: Vec<_> = actual.iter().map(Some).collect();
    let mut found = Vec::new();
    for Field { label, value } in recorded {
        let paired =
            unpaired.iter_mut().find_map(|slot| slot.take_if(|field| field.label == *label));
        match paired {
            None => found.push(format!("{label} is missing")),
            Some(field) if value.is_some() && field.value != *value => {
                found.push(format!("{label} differs"))
            }
            Some(_) => {}
        }
    }
    for field in unpaired.into_iter().flatten() {
        found.push(format!("{} was not recorded", field.label));
    }
    found
}
