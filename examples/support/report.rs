//! Responses and errors as JSON.

use axios::{Error, Response, ResponseType, Value, json};
use base64::prelude::{BASE64_STANDARD, Engine};

pub fn response(response: &Response) -> Value {
    let header = |name: &axios::HeaderName| {
        let values = response.headers().get_all(name).iter();
        let values: Vec<_> =
            values.map(|value| String::from_utf8_lossy(value.as_bytes())).collect();
        // As in axios: a cookie may hold a comma, so these are never joined.
        let value = if name == "set-cookie" { json!(values) } else { json!(values.join(", ")) };
        (name.to_string(), value)
    };
    let data = match response.config().get_response_type() {
        ResponseType::Bytes => BASE64_STANDARD.encode(response.bytes()).into(),
        _ => response.data().clone(),
    };
    json!({
        "status": response.status().as_u16(),
        "statusText": response.status_text(),
        "headers": Value::Object(response.headers().keys().map(header).collect()),
        "url": response.url().to_string(),
        "data": data,
    })
}

pub fn error(error: &Error) -> Value {
    let mut report = json!(error);
    if let Some(answer) = error.response() {
        report["response"] = response(answer);
    }
    report
}
