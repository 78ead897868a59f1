//! Turns russh's calls into messages, and refuses all that a console has no use for.

use russh::keys::{Algorithm, PublicKey};
use russh::server::{Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, ChannelWriteHalf, Error, Pty};
use tokio::sync::oneshot;

use super::queue::Outbox;
use crate::proto::Window;
use crate::proto::control::Terminal;

pub enum Credential {
    Password(String),
    /// The client asks whether this key would do.
    Offer(PublicKey),
    /// The client has shown that it holds this key.
    Key(PublicKey),
}

pub enum Message {
    Login(String, Credential, oneshot::Sender<bool>),
    Opened(ChannelWriteHalf<Msg>),
    Terminal(Terminal),
    /// With a command, or with none for a shell.
    Start(Option<String>),
    Data(Vec<u8>),
    Break,
    Window(Option<Window>),
    Eof,
    Closed,
}

pub struct Handler {
    queue: Outbox,
    /// A BREAK does not say which channel it is for, so a connection has only one.
    has_channel: bool,
    has_started: bool,
}

impl Handler {
    pub fn new(queue: Outbox) -> Self {
        Self {
            queue,
            has_channel: false,
            has_started: false,
        }
    }

    fn pass(&self, message: Message) -> Result<(), Error> {
        self.queue.send(message);
        Ok(())
    }

    async fn log_in_by_key(
        &self,
        user: &str,
        algorithm: &Algorithm,
        credential: Credential,
    ) -> Result<Auth, Error> {
        match super::is_strong(algorithm) {
            true => self.log_in(user, credential).await,
            false => Ok(rejection()),
        }
    }

    async fn log_in(&self, user: &str, credential: Credential) -> Result<Auth, Error> {
        let (answer, verdict) = oneshot::channel();
        self.pass(Message::Login(user.to_owned(), credential, answer))?;
        Ok(match verdict.await.map_err(|_| Error::Disconnect)? {
            true => Auth::Accept,
            false => rejection(),
        })
    }

    fn start(
        &mut self,
        id: ChannelId,
        command: Option<String>,
        session: &mut Session,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut self.has_started, true) {
            return session.channel_failure(id);
        }
        session.channel_success(id)?;
        self.pass(Message::Start(command))
    }
}

fn rejection() -> Auth {
    Auth::Reject {
        proceed_with_methods: Some(super::methods()),
        partial_success: false,
    }
}

fn window(cols: u32, rows: u32) -> Option<Window> {
    Window::new(cols.try_into().ok()?, rows.try_into().ok()?)
}

impl russh::server::Handler for Handler {
    type Error = Error;

    async fn auth_password(&mut self, user: &str, password: &str) -> Result<Auth, Error> {
        self.log_in(user, Credential::Password(password.to_owned()))
            .await
    }

    async fn auth_publickey_offered(
        &mut self,
        user: &str,
        offer: PublicKeyOffer<'_>,
    ) -> Result<Auth, Error> {
        self.log_in_by_key(
            user,
            offer.algorithm,
            Credential::Offer(offer.public_key.clone()),
        )
        .await
    }

    async fn auth_publickey(
        &mut self,
        user: &str,
        key: VerifiedPublicKey<'_>,
    ) -> Result<Auth, Error> {
        self.log_in_by_key(user, key.algorithm, Credential::Key(key.public_key.clone()))
            .await
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut self.has_channel, true) {
            return Ok(());
        }
        reply.accept().await;
        // russh would wait for the read half to be drained, unless that is gone.
        self.pass(Message::Opened(channel.split().1))
    }

    async fn pty_request(
        &mut self,
        id: ChannelId,
        _: &str,
        cols: u32,
        rows: u32,
        _: u32,
        _: u32,
        modes: &[(Pty, u32)],
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_success(id)?;
        // RFC 8160. A client too old to send the mode is still likely to be on a UTF-8 terminal.
        let utf8 = !modes.contains(&(Pty::IUTF8, 0));
        let window = window(cols, rows);
        self.pass(Message::Terminal(Terminal { utf8, window }))
    }

    async fn window_change_request(
        &mut self,
        _: ChannelId,
        cols: u32,
        rows: u32,
        _: u32,
        _: u32,
        _: &mut Session,
    ) -> Result<(), Error> {
        self.pass(Message::Window(window(cols, rows)))
    }

    async fn shell_request(&mut self, id: ChannelId, session: &mut Session) -> Result<(), Error> {
        self.start(id, None, session)
    }

    async fn exec_request(
        &mut self,
        id: ChannelId,
        command: &[u8],
        session: &mut Session,
    ) -> Result<(), Error> {
        self.start(id, Some(String::from_utf8_lossy(command).into()), session)
    }

    async fn data(&mut self, _: ChannelId, data: &[u8], _: &mut Session) -> Result<(), Error> {
        self.pass(Message::Data(data.to_vec()))
    }

    async fn channel_eof(&mut self, _: ChannelId, _: &mut Session) -> Result<(), Error> {
        self.pass(Message::Eof)
    }

    async fn channel_close(&mut self, _: ChannelId, _: &mut Session) -> Result<(), Error> {
        self.pass(Message::Closed)
    }

    // By default these get no answer at all, and their clients would wait for ever.

    async fn subsystem_request(
        &mut self,
        id: ChannelId,
        _: &str,
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_failure(id)
    }

    async fn env_request(
        &mut self,
        id: ChannelId,
        _: &str,
        _: &str,
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_failure(id)
    }

    async fn x11_request(
        &mut self,
        id: ChannelId,
        _: bool,
        _: &str,
        _: &str,
        _: u32,
        session: &mut Session,
    ) -> Result<(), Error> {
        session.channel_failure(id)
    }
}
