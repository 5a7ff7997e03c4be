// The error must say: add_async
fn main() {
    axios::global().interceptors().request().add(async |config| Ok(config));
}
