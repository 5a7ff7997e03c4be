// The error must say: state.clone()
fn main() {
    let name = String::new();
    axios::global().interceptors().request().add_async(async move |config| Ok(config.tag(&name)));
}
