//! Turns a request into a WebSocket.

use std::time::Duration;

use futures_util::StreamExt;
use hyper::StatusCode;
use hyper::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};

use super::answer::{self, Answer, Fault, Outcome};
use super::visit::Visit;
use crate::error::Error;
use crate::sys::LocalFuture;
use crate::sys::stream::Stream;

const LONGEST_MESSAGE: usize = 1 << 20;
const MOST_UNSENT: usize = 16 << 20;
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

pub type WebSocket = WebSocketStream<Stream>;
/// What is to be done with the connection once it has been switched.
pub type Sequel = Box<dyn FnOnce(WebSocket) -> LocalFuture<'static, ()>>;

/// The answer that accepts the request, if that asks for a WebSocket (RFC 6455, 4.2).
pub fn handshake(visit: &Visit) -> Outcome<Answer> {
    let is_asked = visit
        .header(UPGRADE)
        .is_some_and(|to| to.eq_ignore_ascii_case("websocket"))
        && visit.header(SEC_WEBSOCKET_VERSION) == Some("13");
    let Some(key) = visit.header(SEC_WEBSOCKET_KEY).filter(|_| is_asked) else {
        return Err(Fault::from(Error::invalid(
            "this route needs a WebSocket, of version 13",
        )));
    };
    let mut answer = answer::bare(StatusCode::SWITCHING_PROTOCOLS);
    answer::set(&mut answer, CONNECTION, "Upgrade");
    answer::set(&mut answer, UPGRADE, "websocket");
    answer::set(
        &mut answer,
        SEC_WEBSOCKET_ACCEPT,
        &derive_accept_key(key.as_bytes()),
    );
    Ok(answer)
}

pub async fn open(stream: Stream, read_ahead: Vec<u8>) -> WebSocket {
    let config = WebSocketConfig::default()
        .read_buffer_size(4 << 10)
        .max_write_buffer_size(MOST_UNSENT)
        .max_message_size(Some(LONGEST_MESSAGE))
        .max_frame_size(Some(LONGEST_MESSAGE));
    WebSocket::from_partially_read(stream, read_ahead, Role::Server, Some(config)).await
}

/// Waits briefly for the client's own close, since leaving input unread would reset the connection.
pub async fn close(mut socket: WebSocket) {
    let closing = async {
        let frame = CloseFrame {
            code: CloseCode::Normal,
            reason: "".into(),
        };
        let _ = socket.close(Some(frame)).await;
        while let Some(Ok(_)) = socket.next().await {}
    };
    let _ = timeout(CLOSE_LIMIT, closing).await;
}
