//! rackline, a console server: serial ports over telnet, SSH, RFC 2217 and raw TCP.
//!
//! The product is the `rackline` program. This library is its body, and offers nothing else.
//! `docs/architecture.md` shows how the modules fit together.

mod auth;
mod cli;
mod config;
mod daemon;
mod device;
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
mod service;
mod session;
mod small_file;
mod sys;
mod text;
mod trigger;

pub use cli::run;
