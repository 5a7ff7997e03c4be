fn main() {
    wasm_size::show(async { reqwest::get(wasm_size::URL).await?.error_for_status()?.json().await });
}
