use reqwest::{RequestBuilder, Response, Result};
use wasm_size::{BASE, PARAMS, User, authorization};

async fn send(request: RequestBuilder) -> Result<Response> {
    request.header("authorization", authorization()).send().await?.error_for_status()
}

fn main() {
    wasm_size::show(async {
        let api = reqwest::Client::new();
        let users: Vec<User> =
            send(api.get(format!("{BASE}/users")).query(&PARAMS)).await?.json().await?;
        send(api.post(format!("{BASE}/teams")).json(&users)).await?.json().await
    });
}
