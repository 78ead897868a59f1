//! HTTP: the page and the API, and the listener for metrics.

pub mod metrics;

use std::net::SocketAddr;
use std::rc::Rc;

use super::Frontends;
use crate::sys::socket::Socket;

pub struct Server;

impl Server {
    pub fn new(_: Rc<Frontends>) -> Rc<Self> {
        Rc::new(Self)
    }

    pub async fn serve(self: Rc<Self>, _: Socket, _: SocketAddr) {}
}
