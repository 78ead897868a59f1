//! An SSH connection's one session channel, as a wire and as a terminal for our own prompts.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use russh::ChannelWriteHalf;
use russh::server::{Handle, Msg};

use super::handler::Message;
use super::queue::Inbox;
use crate::proto::control::Terminal;
use crate::session::{Kind, Session, Wire};
use crate::sys::socket::{self, Socket};
use crate::sys::{LocalFuture, Task};
use crate::text::{Answer, Prompt};

const STDERR: u32 = 1;

pub struct Channel {
    inbox: Inbox,
    writer: Rc<ChannelWriteHalf<Msg>>,
    socket: Socket,
    handle: Handle,
    probing: Option<Task>,
    pub terminal: Option<Terminal>,
    /// What was typed after the answer to a prompt.
    typed_ahead: VecDeque<u8>,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
    writing: Option<LocalFuture<'static, Result<(), russh::Error>>>,
    has_ended_input: bool,
    is_closed: bool,
}

impl Channel {
    /// Waits until the client has asked for a shell, or for the command that is returned.
    pub async fn open(
        mut inbox: Inbox,
        socket: Socket,
        handle: Handle,
    ) -> Option<(Self, Option<String>)> {
        let (mut writer, mut terminal) = (None, None);
        let command = loop {
            match inbox.recv().await? {
                Message::Opened(half) => writer = Some(Rc::new(half)),
                Message::Terminal(asked) => terminal = Some(asked),
                Message::Start(command) => break command,
                Message::Closed => return None,
                _ => {}
            }
        };
        let channel = Self {
            inbox,
            writer: writer?,
            socket,
            handle,
            probing: None,
            terminal,
            typed_ahead: VecDeque::new(),
            stdout: Vec::new(),
            stderr: Vec::new(),
            writing: None,
            has_ended_input: false,
            is_closed: false,
        };
        Some((channel, command))
    }

    pub fn kind(&self) -> Kind {
        self.terminal.map_or(Kind::Pipe, |terminal| Kind::Terminal {
            utf8: terminal.utf8,
        })
    }

    /// The next input, or `None` once the channel is closed.
    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        if self.is_closed {
            return Poll::Ready(None);
        }
        let message = ready!(self.inbox.poll_recv(cx)).filter(|m| !matches!(m, Message::Closed));
        match (&message, &mut self.terminal) {
            (None, _) => self.is_closed = true,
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
    pub async fn print(&mut self, text: impl AsRef<[u8]>) -> Result<(), String> {
        self.stdout.extend(self.text(text.as_ref()));
        let flushing = poll_fn(|cx| match self.poll_interrupt(cx) {
            Poll::Ready(()) => Poll::Ready(false),
            Poll::Pending => self.poll_flush(cx).map(|outcome| outcome.is_ok()),
        });
        flushing
            .await
            .then_some(())
            .ok_or_else(|| "interrupted".into())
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

    /// `None` if the client cancels or leaves.
    pub async fn ask(&mut self, question: &str) -> Option<String> {
        self.stdout.extend(self.text(question.as_bytes()));
        let mut prompt = Prompt::new(true, self.terminal.is_none_or(|terminal| terminal.utf8));
        loop {
            while let Some(byte) = self.typed_ahead.pop_front() {
                match prompt.key(byte, &mut self.stdout) {
                    Some(Answer::Cancelled) => return None,
                    Some(Answer::Line(line)) => {
                        self.typed_ahead
                            .pop_front_if(|next| (byte, *next) == (b'\r', b'\n'));
                        return Some(line);
                    }
                    None => {}
                }
            }
            poll_fn(|cx| self.poll_flush(cx)).await.ok()?;
            match poll_fn(|cx| self.poll_message(cx)).await? {
                Message::Data(data) => self.typed_ahead.extend(data),
                Message::Eof => return None,
                _ => {}
            }
        }
    }

    /// Gives the exit status, after the reason for a failure unless that is empty.
    pub async fn finish(mut self, outcome: Result<(), String>) {
        self.inbox.close();
        if let Some(reason) = outcome.as_ref().err().filter(|reason| !reason.is_empty()) {
            self.stderr
                .extend(self.text(format!("rackline: {reason}\n").as_bytes()));
        }
        let _ = poll_fn(|cx| self.poll_flush(cx)).await;
        let _ = self.writer.exit_status(outcome.is_err().into()).await;
        let _ = self.writer.eof().await;
        let _ = self.writer.close().await;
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
            Some(Message::Window(window)) => session.seat().window.set(window),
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
            if self.is_closed {
                (self.stdout, self.stderr, self.writing) = (Vec::new(), Vec::new(), None);
                return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
            }
            if let Some(writing) = &mut self.writing {
                self.is_closed = ready!(writing.as_mut().poll(cx)).is_err();
                self.writing = None;
                continue;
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
        socket::signs(self.socket.as_fd()).closed
    }

    fn is_reset(&self) -> bool {
        socket::signs(self.socket.as_fd()).reset
    }

    /// After its EOF the session reads no more, but the client can still go.
    fn poll_chores(&mut self, cx: &mut Context<'_>, _: &mut Session) {
        if self.has_ended_input && !self.is_closed && self.poll_interrupt(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }
}
