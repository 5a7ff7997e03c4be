//! What the random plans do not play. Each case has an exact result, in several orders of tasks.

mod addresses;
mod bodies;
mod circuits;
mod dialing;
mod http1;
mod http2;
mod http3;
mod mock;
mod queues;
mod refresh;
mod rig;
mod sharing;
mod shutdown;
mod timeouts;
mod uploads;
mod websockets;
