//! The client side of the scripted test server (the "stage") in `scripts/support/browser_server.py`.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use axios::adapter::{Adapter, XhrAdapter};
use axios::{Client, Value};

pub(crate) use crate::builder;

pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
/// A response head and the first half of a four-byte body. The content type is JSON because
/// Chromium buffers other types for MIME sniffing.
pub const HALF: &str =
    "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 4\r\n\r\nab";

pub struct Stage {
    pub control: String,
    pub ports: [u16; 3],
}

/// Returns a client for a cross-origin server that sends these scripted responses.
pub async fn scripted(replies: Value) -> (Client, Stage) {
    let Some(control) = option_env!("STAGE_CONTROL") else {
        panic!("run these with scripts/test-browser or scripts/test-node")
    };
    let (id, ports): (u32, _) =
        axios::post(format!("{control}/stages")).json(&replies).await.unwrap().json().unwrap();
    let stage = Stage { control: format!("{control}/stages/{id}"), ports };
    (builder().base_url(stage.url()).build().unwrap(), stage)
}

impl Stage {
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.ports[0])
    }

    /// Returns the server's state as JSON, with the fields `seen`, `preflights` and `unfinished`.
    pub async fn state(&self) -> Value {
        axios::get(&self.control).await.unwrap().json().unwrap()
    }

    pub async fn first(&self) -> Value {
        self.state().await["seen"][0].clone()
    }

    pub async fn until_unfinished(&self, count: u32) {
        for _ in 0..500 {
            if self.state().await["unfinished"] == count {
                return;
            }
            sleep(20).await;
        }
        panic!("the server never had {count} open requests");
    }
}

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub async fn sleep(count: u64) {
    XhrAdapter::new().sleep(ms(count)).await;
}

/// A list, and a callback that pushes to it. Neither is `Send`.
pub fn log<T>() -> (Rc<RefCell<Vec<T>>>, impl Fn(T)) {
    let items = Rc::new(RefCell::new(Vec::new()));
    (items.clone(), move |item| items.borrow_mut().push(item))
}

#[track_caller]
pub fn assert_fails<T>(result: axios::Result<T>, code: &str, words: &str) -> axios::Error {
    let error = result.err().unwrap_or_else(|| panic!("wanted {code}, but it succeeded"));
    assert!(
        error.code() == code && error.message().contains(words),
        "wanted {code} with {words:?}: {error:?}"
    );
    error
}
