//! Calls a JSONP endpoint of the page's own server, and puts the result in the page's title. Build it
//! for wasm32. The adapter runs the server's code in the page.

#[cfg(target_arch = "wasm32")]
mod adapter;

#[cfg(target_arch = "wasm32")]
fn main() {
    wasm_bindgen_futures::spawn_local(async {
        let call = axios::get("/greeting")
            .adapter(adapter::Jsonp)
            .timeout(std::time::Duration::from_secs(5));
        let title = match call.await {
            Ok(response) => response.text().to_owned(),
            Err(error) => error.to_string(),
        };
        if let Some(document) = web_sys::window().and_then(|window| window.document()) {
            document.set_title(&title);
        }
    });
}

#[cfg(not(target_arch = "wasm32"))]
fn main() {
    eprintln!("This example runs in a browser: build it for wasm32-unknown-unknown.");
}
