//! Stubs for methods that reqwest users try first. Calling one is a compile error that says what to write.
//!
//! The unsatisfiable bound is on the `impl` rather than the method, so method lookup skips the stub. A user's
//! extension trait can therefore still define methods with these names.

use std::time::Duration;

use crate::{Client, ClientBuilder};

#[diagnostic::on_unimplemented(
    message = "make a client with `axios::builder().build()?`",
    label = "`Client` has no constructor, since `axios::builder()` chooses the adapter"
)]
#[expect(unnameable_types, reason = "nothing may implement it")]
pub trait UseAxiosBuilder {}

#[diagnostic::on_unimplemented(
    message = "`connect_timeout` is a setting of the adapter",
    label = "write `.adapter(axios::adapter::HyperAdapter::builder().connect_timeout(limit).build()?)`"
)]
#[expect(unnameable_types, reason = "nothing may implement it")]
pub trait SetItOnTheAdapter {}

#[doc(hidden)]
impl Client
where
    for<'a> Self: UseAxiosBuilder,
{
    #[expect(clippy::new_without_default, reason = "it cannot be called")]
    pub fn new() -> Self {
        unreachable!("the bound is never met")
    }

    pub fn builder() -> ClientBuilder {
        unreachable!("the bound is never met")
    }
}

#[doc(hidden)]
impl ClientBuilder
where
    for<'a> Self: SetItOnTheAdapter,
{
    pub fn connect_timeout(self, _: Duration) -> Self {
        unreachable!("the bound is never met")
    }
}
