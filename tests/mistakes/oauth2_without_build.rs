// The error must say: `.build()`
fn main() {
    let _ = axios::builder().token_refresh(axios::layer::OAuth2::client_credentials("/", "", ""));
}
