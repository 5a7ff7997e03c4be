//! HTTP/3 tests. The `conformance` tests also run over HTTP/3.

mod connections;
mod discovery;
mod exchanges;
mod queues;
mod settings;
