//! Calls a server that has a private CA and asks for a client certificate:
//! `client_certificate URL CA_PEM CERTIFICATE_PEM KEY_PEM`.

use std::fs::read;

use axios::adapter::HyperAdapter;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, url, ca, certificate, key] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: client_certificate URL CA_PEM CERTIFICATE_PEM KEY_PEM".into());
    };
    let adapter = HyperAdapter::builder()
        .root_certificates(read(ca)?)
        .client_certificate(read(certificate)?, read(key)?)
        .build()?;
    let response = axios::builder().adapter(adapter).build()?.get(url).await?;
    println!("{} {}", response.status(), response.text());
    Ok(())
}
