//! A connection, with or without TLS.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::aside::aside;
use super::socket::Socket;
use super::tls::explain;
use crate::text::cause;

trait Io: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Io for T {}

pub struct Stream {
    socket: Socket,
    tls: Option<Box<TlsStream<Socket>>>,
}

impl Stream {
    pub fn plain(socket: Socket) -> Self {
        Self { socket, tls: None }
    }

    pub async fn accept(socket: Socket, acceptor: TlsAcceptor) -> Result<Self, String> {
        let own = socket.clone();
        Self::shake_hands(
            socket,
            async move { Ok(acceptor.accept(own).await?.into()) },
        )
        .await
    }

    /// The far end must have a certificate for `host`.
    pub async fn connect(
        socket: Socket,
        connector: TlsConnector,
        host: &str,
    ) -> Result<Self, String> {
        let name =
            ServerName::try_from(host.to_owned()).map_err(|error| format!("TLS: {error}"))?;
        let own = socket.clone();
        Self::shake_hands(socket, async move {
            Ok(connector.connect(name, own).await?.into())
        })
        .await
    }

    /// One signature with a large RSA key takes ten milliseconds.
    async fn shake_hands(
        socket: Socket,
        handshake: impl Future<Output = io::Result<TlsStream<Socket>>> + Send + 'static,
    ) -> Result<Self, String> {
        let tls = aside(async { handshake.await.map(Box::new) }).await?;
        let tls = Some(tls.map_err(|error| format!("TLS: {}", explain(cause(error))))?);
        Ok(Self { socket, tls })
    }

    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    pub fn is_plain(&self) -> bool {
        self.tls.is_none()
    }

    /// The peer's certificate and its issuers, if it showed any.
    pub fn peer_chain(&self) -> Vec<Vec<u8>> {
        let chain = self
            .tls
            .as_ref()
            .and_then(|tls| tls.get_ref().1.peer_certificates());
        Vec::from_iter(chain.into_iter().flatten().map(|der| der.to_vec()))
    }

    fn io(&mut self) -> Pin<&mut dyn Io> {
        Pin::new(match &mut self.tls {
            Some(tls) => tls as &mut dyn Io,
            None => &mut self.socket,
        })
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.io()
            .poll_read(cx, buffer)
            .map(|outcome| match outcome {
                // Many peers close without saying so first.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(()),
                outcome => outcome,
            })
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.io().poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io().poll_shutdown(cx)
    }
}
