fn main() {
    wasm_size::show(async { axios::get(wasm_size::URL).await?.json() });
}
