//! The traits by which layers plug in, and all that a layer is told. The built-in layers use
//! nothing of a call or a client that is not public here.

mod call;
mod fingerprint;
mod hop;
mod layer;
mod owner;
mod replay;
mod timeout;

pub use call::Call;
pub use fingerprint::Fingerprint;
pub(crate) use hop::Hop;
pub use hop::{HopLayer, NextHop};
pub use layer::{Layer, Next};
pub use owner::Owner;
pub use replay::Replay;
