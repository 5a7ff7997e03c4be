//! A custom adapter, which reads its responses from a folder instead of the network.

use std::io::ErrorKind;
use std::path::PathBuf;

use axios::adapter::{Adapter, Reply};
use axios::{BoxFuture, Error, Request, StatusCode};

struct Fixtures(PathBuf);

impl Adapter for Fixtures {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async move {
            // Reading the body through `open_body` is what drives upload progress and limits.
            request.open_body().concat().await?;
            let name = request.url().path().trim_matches('/').replace(['/', '\\', ':'], "_");
            let (status, bytes) = match std::fs::read(self.0.join(name)) {
                Ok(bytes) => (StatusCode::OK, bytes),
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    (StatusCode::NOT_FOUND, Vec::new())
                }
                Err(error) => return Err(Error::network(error)),
            };
            let mut reply = Reply::new(bytes.into());
            *reply.status_mut() = status;
            Ok(reply)
        })
    }
}

fn main() -> axios::Result<()> {
    let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("examples/reports");
    let api =
        axios::builder().adapter(Fixtures(folder)).base_url("http://fixtures.test").build()?;
    futures::executor::block_on(async {
        println!("{}", api.get("/session.har").await?.data()["log"]["version"]);
        println!("{:?}", api.get("/missing.json").await.err());
        Ok(())
    })
}
