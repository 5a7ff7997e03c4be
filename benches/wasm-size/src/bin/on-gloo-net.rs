fn main() {
    wasm_size::show(async {
        gloo_net::http::Request::get(wasm_size::URL).send().await?.json().await
    });
}
