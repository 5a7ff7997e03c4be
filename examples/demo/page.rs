use axios::layer::Duplicates;
use axios::{Client, Progress};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::spawn_local;
use web_sys::{Document, Element, HtmlInputElement};

pub fn start() -> axios::Result<()> {
    let api = axios::builder().base_url("/api").build()?;
    spawn_local(search(api.clone()));
    on("query", "input", &api, search);
    on("file", "change", &api, upload);
    on("cancel", "click", &api, |api| async move { api.cancel_tag("upload", "Cancelled.") });
    on("fail", "click", &api, fail);
    Ok(())
}

async fn search(api: Client) {
    let latest = Duplicates::latest_wins().key(|_| "search".to_owned());
    let call = api.get("/search").param("q", input("query").value()).duplicates(latest);
    match call.await.and_then(|response| response.json::<Vec<String>>()) {
        Ok(names) => {
            show("results", "");
            for name in names {
                let item = document().create_element("li").unwrap_throw();
                item.set_text_content(Some(&name));
                element("results").append_child(&item).unwrap_throw();
            }
        }
        Err(error) if error.is_cancel() => {
            let so_far = element("stale").text_content().and_then(|text| text.parse().ok());
            show("stale", &(so_far.unwrap_or(0_u32) + 1).to_string());
        }
        Err(error) => show("results", error.message()),
    }
}

async fn upload(api: Client) {
    let Some(file) = input("file").files().and_then(|files| files.get(0)) else { return };
    api.cancel_tag("upload", "Replaced by another file.");
    let report = |progress: Progress| {
        let share = progress.progress().unwrap_or(0.0);
        element("bar").set_attribute("value", &share.to_string()).unwrap_throw();
        let rate = progress.rate().map(|rate| format!(" at {:.1} MB/s", rate / 1e6));
        show("status", &format!("{:.0}% sent{}", share * 100.0, rate.unwrap_or_default()));
    };
    match api.post("/upload").body(file).tag("upload").on_upload_progress(report).await {
        Ok(_) => show("status", "Uploaded."),
        Err(error) => show("status", error.message()),
    }
}

async fn fail(api: Client) {
    if let Err(error) = api.get("/orders/{id}").path_param("id", 42).await {
        let body = error.response().map_or("", |response| response.text());
        show("error", &format!("{}: {error}\n{body}", error.code()));
    }
}

fn on<F: Future<Output = ()> + 'static>(
    id: &str,
    event: &str,
    api: &Client,
    act: impl Fn(Client) -> F + 'static,
) {
    let api = api.clone();
    let listener = Closure::<dyn Fn()>::new(move || spawn_local(act(api.clone()))).into_js_value();
    element(id).add_event_listener_with_callback(event, listener.unchecked_ref()).unwrap_throw();
}

/// Sets the content as text, so that nothing a server sends becomes markup.
fn show(id: &str, text: &str) {
    element(id).set_text_content(Some(text));
}

fn document() -> Document {
    web_sys::window().and_then(|window| window.document()).unwrap_throw()
}

fn element(id: &str) -> Element {
    document().get_element_by_id(id).unwrap_throw()
}

fn input(id: &str) -> HtmlInputElement {
    element(id).unchecked_into()
}
