//! The decision logic for pooling connections and resending requests, without I/O. Nothing here is async,
//! reads a clock or touches a socket.

pub(crate) mod pool;
pub(crate) mod resend;
