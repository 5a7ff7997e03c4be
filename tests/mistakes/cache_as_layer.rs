// The error must say: .hop_layer(
fn main() {
    let _ = axios::builder().layer(axios::cache::Cache::in_memory(1));
}
