//! An SSH session's channel, as a wire and as a terminal for our own prompts.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use russh::ChannelWriteHalf;
use russh::server::{Handle, Msg};
use tokio::time::timeout;

use super::offers::EVENT_BUFFER;
use super::queue::{Closure, Inbox, Message};
use crate::error::{Error, Kind};
use crate::proto::Window;
use crate::proto::control::Terminal;
use crate::session::{Session, Wire};
use crate::sys::{LocalFuture, Task};

const STDERR: u32 = 1;
const LAST_WORDS_LIMIT: Duration = Duration::from_secs(5);
const AMBIGUOUS_BREAK: &str =
    "one was asked for on this SSH connection, which has several sessions";

pub struct Channel {
    inbox: Inbox,
    writer: Rc<ChannelWriteHalf<Msg>>,
    closure: Closure,
    handle: Handle,
    probing: Option<Task>,
    pub terminal: Option<Terminal>,
    /// What was typed after the answer to a prompt.
    typed_ahead: VecDeque<u8>,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
    writing: Option<LocalFuture<'static, Result<(), russh::Error>>>,
    has_ended_input: bool,
}

impl Channel {
    pub fn new(inbox: Inbox, writer: ChannelWriteHalf<Msg>, handle: Handle) -> Self {
        Self {
            closure: inbox.closure(),
            inbox,
            writer: Rc::new(writer),
            handle,
            probing: None,
            terminal: None,
            typed_ahead: VecDeque::new(),
            stdout: Vec::new(),
            stderr: Vec::new(),
            writing: None,
            has_ended_input: false,
        }
    }

    /// Waits until the client has asked for a shell, or for the command that is returned.
    pub async fn start(&mut self) -> Option<Option<String>> {
        loop {
            match self.inbox.recv().await? {
                Message::Terminal(asked) => self.terminal = Some(asked),
                Message::Start(command) => return Some(command),
                _ => {}
            }
        }
    }

    pub fn window(&self) -> Option<Window> {
        self.terminal?.window
    }

    /// Whether the client can type no more.
    pub fn has_ended(&self) -> bool {
        self.has_ended_input || self.closure.has_come()
    }

    /// The next input, or `None` once the channel is closed.
    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        let message = ready!(self.inbox.poll_recv(cx));
        match (&message, &mut self.terminal) {
            (Some(Message::Eof), _) => self.has_ended_input = true,
            (Some(Message::Window(window)), Some(terminal)) => terminal.window = *window,
            _ => {}
        }
        Poll::Ready(message)
    }

    /// Text of ours, with the line ends that the client needs.
    fn text(&self, text: &[u8]) -> Vec<u8> {
        match self.terminal {
            Some(_) => text
                .split(|&byte| byte == b'\n')
                .collect::<Vec<_>>()
                .join(&b"\r\n"[..]),
            None => text.to_vec(),
        }
    }

    /// Prints lines. It fails once the client has gone, or has pressed ^C.
    pub async fn print(&mut self, text: impl AsRef<[u8]>) -> Result<(), Error> {
        self.stdout.extend(self.text(text.as_ref()));
        let flushing = poll_fn(|cx| match self.poll_interrupt(cx) {
            Poll::Ready(()) => Poll::Ready(false),
            Poll::Pending => self.poll_flush(cx).map(|outcome| outcome.is_ok()),
        });
        flushing
            .await
            .then_some(())
            .ok_or_else(|| Error::cancelled("interrupted"))
    }

    /// Ready when the client has gone, or has pressed ^C. Other input is thrown away.
    pub fn poll_interrupt(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        loop {
            match ready!(self.poll_message(cx)) {
                None => return Poll::Ready(()),
                Some(Message::Data(data)) if self.terminal.is_some() && data.contains(&3) => {
                    return Poll::Ready(());
                }
                Some(_) => {}
            }
        }
    }

    /// Adds a line for stderr.
    pub fn remark(&mut self, line: &str) {
        self.stderr
            .extend(self.text(format!("{}\n", line.trim_end()).as_bytes()));
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        poll_fn(|cx| self.poll_flush(cx)).await
    }

    /// Puts bytes on the client's screen as they are.
    pub async fn show(&mut self, bytes: Vec<u8>) -> io::Result<()> {
        self.stdout.extend(bytes);
        self.flush().await
    }

    /// Waits until there is a `next_key` or a new window. `None` if the client can type no more.
    pub async fn wait_for_keys(&mut self) -> Option<()> {
        if self.typed_ahead.is_empty() {
            match poll_fn(|cx| self.poll_message(cx)).await? {
                Message::Data(data) => self.typed_ahead.extend(data),
                Message::Eof => return None,
                _ => {}
            }
        }
        Some(())
    }

    pub fn next_key(&mut self) -> Option<u8> {
        self.typed_ahead.pop_front()
    }

    pub fn skip_line_feed_after(&mut self, key: u8) {
        self.typed_ahead
            .pop_front_if(|next| (key, *next) == (b'\r', b'\n'));
    }

    /// Gives the exit status, after the reason for a failure.
    pub async fn finish(mut self, outcome: Result<(), Error>) {
        self.inbox.discard();
        if let Some(error) = outcome
            .as_ref()
            .err()
            .filter(|e| e.kind() != Kind::Reported)
        {
            self.remark(&format!("rackline: {error}"));
        }
        let flushed = timeout(LAST_WORDS_LIMIT, self.flush()).await;
        self.writing = None;
        let has_failed = outcome.is_err() || flushed.is_err();
        let _ = self.writer.exit_status(has_failed.into()).await;
        let _ = self.writer.eof().await;
        let _ = self.writer.close().await;
        // Until russh has seen that, a BREAK may be for this channel, so it must count as open.
        // These do nothing on a closed channel, but push the close through russh's queue.
        for _ in 0..EVENT_BUFFER {
            let _ = self.writer.eof().await;
        }
    }
}

impl Wire for Channel {
    fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut Session,
    ) -> Poll<io::Result<bool>> {
        if !self.typed_ahead.is_empty() {
            session.typed(std::mem::take(&mut self.typed_ahead).make_contiguous());
        }
        match ready!(self.poll_message(cx)) {
            None | Some(Message::Eof) => return Poll::Ready(Ok(false)),
            Some(Message::Data(data)) => session.typed(&data),
            Some(Message::Break) => session.send_break(),
            Some(Message::AmbiguousBreak) => session.decline_break(AMBIGUOUS_BREAK),
            Some(Message::Window(window)) => session.seat().set_window(window),
            Some(_) => {}
        }
        Poll::Ready(Ok(true))
    }

    fn send(&mut self, data: &[u8]) {
        self.stdout.extend_from_slice(data);
    }

    fn send_aside(&mut self, text: &str) {
        self.stderr.extend_from_slice(text.as_bytes());
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        loop {
            // A write to a closed channel does not fail: it waits for a window that never opens.
            if self.closure.poll(cx).is_ready() {
                (self.stdout, self.stderr, self.writing) = (Vec::new(), Vec::new(), None);
                return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
            }
            if let Some(writing) = &mut self.writing {
                let written = ready!(writing.as_mut().poll(cx));
                self.writing = None;
                written.map_err(|_| io::ErrorKind::BrokenPipe)?;
            }
            if self.backlog() == 0 {
                return Poll::Ready(Ok(()));
            }
            let (stdout, stderr) = (
                std::mem::take(&mut self.stdout),
                std::mem::take(&mut self.stderr),
            );
            let writer = self.writer.clone();
            self.writing = Some(Box::pin(async move {
                if !stdout.is_empty() {
                    writer.data_bytes(stdout).await?;
                }
                if !stderr.is_empty() {
                    writer.extended_data_bytes(STDERR, stderr).await?;
                }
                Ok(())
            }));
        }
    }

    fn backlog(&self) -> usize {
        self.stdout.len() + self.stderr.len() + usize::from(self.writing.is_some())
    }

    fn has_closed(&mut self, _: &mut Session, probe: bool) -> bool {
        if probe {
            // RFC 4254 section 6.8: "leave ^S and ^Q to us", which a client does anyway. It gets no reply.
            let (handle, id) = (self.handle.clone(), self.writer.id());
            self.probing = Some(Task::spawn(async move {
                let _ = handle.xon_xoff_request(id, false).await;
            }));
        }
        self.closure.has_come()
    }

    fn is_reset(&self) -> bool {
        self.closure.has_come()
    }

    /// After its EOF the session reads no more, but window changes must not pile up.
    fn poll_chores(&mut self, cx: &mut Context<'_>, _: &mut Session) {
        if self.has_ended_input {
            let _ = self.poll_interrupt(cx);
        }
    }
}
