// The error must say: HyperAdapter::builder().connect_timeout
fn main() {
    let _ = axios::builder().connect_timeout(std::time::Duration::ZERO);
}
