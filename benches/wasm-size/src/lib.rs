//! What the three programs have in common.

use wasm_bindgen::prelude::*;

pub const URL: &str = "https://api.example.com/users/7";

#[derive(serde::Deserialize)]
pub struct User {
    id: u64,
    name: String,
}

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = console)]
    fn log(text: &str);
}

pub fn show<E: std::fmt::Display>(user: impl Future<Output = Result<User, E>> + 'static) {
    wasm_bindgen_futures::spawn_local(async {
        log(&user
            .await
            .map_or_else(|error| error.to_string(), |user| format!("{} {}", user.id, user.name)));
    });
}
