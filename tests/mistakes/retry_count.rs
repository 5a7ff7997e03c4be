// The error must say: Retry::new(3)
fn main() {
    let _ = axios::builder().retry(3);
}
