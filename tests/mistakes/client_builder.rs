// The error must say: axios::builder().build()
fn main() {
    let _ = axios::Client::builder();
}
