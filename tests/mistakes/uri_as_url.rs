// The error must say: uri.to_string()
fn main() {
    let _ = |response: axios::Response| axios::global().get(response.url());
}
