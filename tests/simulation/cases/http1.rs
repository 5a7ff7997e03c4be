//! When an HTTP/1 connection is reused.

use super::rig::{client_on, ms, response, scene, serve_http, transport};
use crate::net;
use crate::world::sleep;

#[test]
fn a_connection_is_not_used_past_the_servers_keep_alive_timeout() {
    for (seconds, pause, connections) in [(0, 0, 2), (1, 400, 1), (1, 600, 2), (100, 0, 1)] {
        scene(async move || {
            serve_http(move |_| async move {
                let mut response = response(200, "");
                let value = format!("timeout={seconds}, max=9");
                response.headers_mut().insert("keep-alive", value.parse().unwrap());
                response
            });
            let api = client_on(transport());
            api.get("/").await.unwrap();
            sleep(ms(pause)).await;
            api.post("/").await.unwrap();
            assert_eq!(net::connections(), connections, "timeout={seconds}, after {pause} ms");
        });
    }
}
