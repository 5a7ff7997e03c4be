//! HTTP/3. The tests of `conformance` run over it too.

mod connections;
mod discovery;
mod exchanges;
mod queues;
mod settings;
