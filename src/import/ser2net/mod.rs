//! Reads both of ser2net's formats.

mod accepter;
pub mod conf;
mod connection;
mod connector;
mod gensio;
mod pacing;
mod port;
mod serial;
mod strings;
mod tree;
pub mod yaml;

const ADVICE: &str = "As in ser2net, a device is open only while a client is connected, and is logged only if\n\
    it was traced. To record a console all the time, remove `open` and `log`.";
