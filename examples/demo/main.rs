//! A page with search as you type, an upload that can be cancelled, and an error with its body.
//! `scripts/demo` builds and serves it.

#[cfg(target_arch = "wasm32")]
mod page;

#[cfg(target_arch = "wasm32")]
fn main() -> axios::Result<()> {
    page::start()
}

#[cfg(not(target_arch = "wasm32"))]
fn main() {
    eprintln!("This example runs in a browser: start it with scripts/demo.");
}
