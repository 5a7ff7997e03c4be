//! What the three programs have in common. Each lists users and posts them back, with a base URL,
//! params and a token.

use wasm_bindgen::prelude::*;

pub const BASE: &str = "https://api.example.com/v1";
pub const PARAMS: [(&str, &str); 2] = [("page", "2"), ("sort", "name")];

/// Read afresh for each request, as an interceptor would.
pub fn authorization() -> String {
    format!("Bearer {}", token())
}

#[derive(serde::Deserialize, serde::Serialize)]
pub struct User {
    id: u64,
    name: String,
}

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = console)]
    fn log(text: &str);
    fn token() -> String;
}

pub fn show<E: std::fmt::Display>(user: impl Future<Output = Result<User, E>> + 'static) {
    wasm_bindgen_futures::spawn_local(async {
        log(&user
            .await
            .map_or_else(|error| error.to_string(), |user| format!("{} {}", user.id, user.name)));
    });
}
