//! Fetches a URL with each adapter that is compiled in, and prints what it requested and received.

use axios_core::{ClientBuilder, Result};

fn main() -> Result<()> {
    let url = std::env::args().nth(1).unwrap_or_default();
    let builders: &[ClientBuilder] = &[
        #[cfg(feature = "async-std")]
        ClientBuilder::new(axios_adapter_async_std::AsyncStdAdapter::new()),
        #[cfg(feature = "hyper")]
        ClientBuilder::new(axios_adapter_hyper::HyperAdapter::new()),
    ];
    for builder in builders {
        let response = futures::executor::block_on(builder.clone().build()?.get(&url).send())?;
        let asked = response.request().headers().get("accept-encoding");
        println!("{asked:?} {}", response.data()["protocol"]);
    }
    Ok(())
}
