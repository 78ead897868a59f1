//! rackline, a console server: serial ports over telnet, SSH, RFC 2217 and raw TCP.
//!
//! The product is the `rackline` program. This library is its body, and offers nothing else.
//! `docs/architecture.md` shows how the modules fit together.

#[allow(
    dead_code,
    unused_imports,
    reason = "no command asks for the new rights yet"
)]
mod auth;
mod cli;
mod config;
mod control;
mod daemon;
mod device;
#[allow(dead_code, reason = "not every kind has a user yet")]
mod error;
mod frontend;
mod import;
mod line;
mod logstore;
mod metrics;
mod port;
mod proto;
mod record;
mod registry;
mod sequence;
mod session;
mod small_file;
mod sys;
mod text;
mod trigger;

pub use cli::run;
