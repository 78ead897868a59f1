//! HTTP: the API, the page and the metrics.
//!
//! `server` has a connection, `routes` a request on it, and `identity` its user.

mod answer;
mod commands;
mod connections;
mod console;
mod cookies;
mod events;
mod identity;
mod live;
mod login;
pub mod metrics;
mod openapi;
mod operations;
mod page;
mod patience;
mod routes;
mod screening;
mod server;
mod visit;
mod websocket;

pub use cookies::{Cookies, KeptCookie};
pub use identity::invite;
pub use server::Server;
