use gloo_net::http::{Request, RequestBuilder};
use wasm_size::{BASE, PARAMS, User, authorization};

fn authorized(request: RequestBuilder) -> RequestBuilder {
    request.header("authorization", &authorization())
}

fn main() {
    wasm_size::show(async {
        let listing = authorized(Request::get(&format!("{BASE}/users"))).query(PARAMS);
        let users: Vec<User> = listing.send().await?.json().await?;
        authorized(Request::post(&format!("{BASE}/teams"))).json(&users)?.send().await?.json().await
    });
}
