// The error must say: state.clone()
fn main() {
    let name = String::new();
    let api = axios::global();
    api.interceptors().request().add_async(move |config| async move { Ok(config.tag(name)) });
}
