//! A client's TCP connection, with or without TLS, and the bytes that wait to go out on it.

use std::future::poll_fn;
use std::io;
use std::os::fd::AsFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::sys;
use crate::sys::socket::{self, Socket};

/// Closing with input unread would reset the connection, and take our last words with it.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

pub struct Link {
    socket: Socket,
    tls: Option<Box<TlsStream<Socket>>>,
    pub out: Vec<u8>,
    /// How much of `out` has been written.
    sent: usize,
}

impl Link {
    pub fn new(socket: Socket) -> Self {
        Self {
            socket,
            tls: None,
            out: Vec::new(),
            sent: 0,
        }
    }

    /// Returns the client's certificate and its issuers, if it showed any.
    pub async fn start_tls(&mut self, acceptor: TlsAcceptor) -> Result<Vec<Vec<u8>>, String> {
        let stream = acceptor.accept(self.socket.clone()).await;
        let stream =
            stream.map_err(|error| format!("TLS: {}", super::tls::explain(sys::cause(error))))?;
        let stream = self.tls.insert(Box::new(stream));
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default();
        Ok(chain
            .iter()
            .map(|certificate| certificate.to_vec())
            .collect())
    }

    fn parts(&mut self) -> (Pin<&mut dyn Stream>, &mut Vec<u8>) {
        let stream: &mut dyn Stream = match &mut self.tls {
            Some(tls) => tls,
            None => &mut self.socket,
        };
        (Pin::new(stream), &mut self.out)
    }

    /// Reads once, and gives `take` the bytes and the output buffer. `false` is the end of input.
    pub fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        take: impl FnOnce(&[u8], &mut Vec<u8>),
    ) -> Poll<io::Result<bool>> {
        let (stream, out) = self.parts();
        sys::with_read_buffer(|buffer| {
            let mut buffer = ReadBuf::new(buffer);
            match ready!(stream.poll_read(cx, &mut buffer)) {
                // Many TLS clients close without saying so first.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
                outcome => outcome?,
            }
            if !buffer.filled().is_empty() {
                take(buffer.filled(), out);
            }
            Poll::Ready(Ok(!buffer.filled().is_empty()))
        })
    }

    /// After an error, what waited is gone.
    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut outcome = Ok(());
        while self.sent < self.out.len() && outcome.is_ok() {
            let sent = self.sent;
            let (stream, out) = self.parts();
            match stream.poll_write(cx, &out[sent..]) {
                Poll::Ready(written) => outcome = written.map(|count| self.sent += count),
                Poll::Pending => {
                    if sent >= out.len() / 2 {
                        self.out.drain(..std::mem::take(&mut self.sent));
                    }
                    return Poll::Pending;
                }
            }
        }
        self.out.clear();
        self.sent = 0;
        outcome?;
        self.parts().0.poll_flush(cx)
    }

    pub fn backlog(&self) -> usize {
        self.out.len() - self.sent
    }

    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    pub fn has_closed(&self) -> bool {
        socket::signs(self.socket.as_fd()).closed
    }

    /// Urgent data cannot pass through TLS. If it `is_likely`, the kernel is asked even with no event.
    pub fn has_urgent_data(&self, is_likely: bool) -> bool {
        let is_there = || is_likely && socket::signs(self.socket.as_fd()).urgent;
        self.tls.is_none() && (self.socket.has_urgent_data() || is_there())
    }

    pub async fn close(&mut self) {
        let closing = async {
            poll_fn(|cx| self.poll_flush(cx)).await?;
            poll_fn(|cx| self.parts().0.poll_shutdown(cx)).await?;
            while poll_fn(|cx| self.poll_read(cx, |_, _| {})).await? {}
            io::Result::Ok(())
        };
        let _ = timeout(CLOSE_LIMIT, closing).await;
    }
}
