//! Scenarios that the random plans do not cover. Each case checks an exact result under several task orders.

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
