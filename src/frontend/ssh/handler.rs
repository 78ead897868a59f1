//! Turns russh's calls into messages, and refuses all that a console has no use for.

use russh::keys::{Algorithm, Certificate, PublicKey};
use russh::server::{Auth, ChannelOpenHandle, Msg, PublicKeyOffer, Session, VerifiedPublicKey};
use russh::{Channel, ChannelId, ChannelOpenFailure, ChannelWriteHalf, Error, Pty};
use tokio::sync::{mpsc, oneshot};

use super::offers;
use super::queue::{Inbox, Message, Queues};
use crate::proto::Window;
use crate::proto::control::Terminal;

const MAX_SESSIONS_AT_ONCE: usize = 64;
/// russh keeps a little of each channel that we close, until the connection ends.
const MAX_SESSIONS_IN_ALL: usize = 10_000;

pub enum Credential {
    Password(String),
    /// The client asks whether this key would do.
    Offer(PublicKey),
    /// The client has shown that it holds this key.
    Key(PublicKey),
    /// The same for the key in this certificate.
    Certificate(Box<Certificate>),
}

/// What a client asks of its connection.
pub enum Request {
    Login(String, Credential, oneshot::Sender<bool>),
    Session(Inbox, ChannelWriteHalf<Msg>),
}

pub type Requests = mpsc::UnboundedReceiver<Request>;

pub struct Handler {
    /// It stays short: a login is awaited, and sessions are counted.
    requests: mpsc::UnboundedSender<Request>,
    queues: Queues,
    sessions_opened: usize,
}

impl Handler {
    pub fn new(queues: Queues) -> (Self, Requests) {
        let (requests, receiver) = mpsc::unbounded_channel();
        let handler = Self {
            requests,
            queues,
            sessions_opened: 0,
        };
        (handler, receiver)
    }

    fn ask(&self, request: Request) -> Result<(), Error> {
        self.requests.send(request).map_err(|_| Error::Disconnect)
    }

    fn pass(&self, id: ChannelId, message: Message) -> Result<(), Error> {
        self.queues.send(id, message);
        Ok(())
    }

    fn room_for_session(&self) -> Result<(), String> {
        if self.queues.count() >= MAX_SESSIONS_AT_ONCE {
            Err(format!(
                "a connection carries {MAX_SESSIONS_AT_ONCE} sessions at once"
            ))
        } else if self.sessions_opened >= MAX_SESSIONS_IN_ALL {
            Err(format!(
                "a connection carries {MAX_SESSIONS_IN_ALL} sessions in all"
            ))
        } else {
            Ok(())
        }
    }

    async fn log_in_by_key(
        &self,
        user: &str,
        algorithm: &Algorithm,
        credential: Credential,
    ) -> Result<Auth, Error> {
        match offers::is_strong(algorithm) {
            true => self.log_in(user, credential).await,
            false => Ok(rejection()),
        }
    }

    async fn log_in(&self, user: &str, credential: Credential) -> Result<Auth, Error> {
        let (answer, verdict) = oneshot::channel();
        self.ask(Request::Login(user.to_owned(), credential, answer))?;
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
        match self.queues.start(id, command) {
            true => session.channel_success(id),
            false => session.channel_failure(id),
        }
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        self.queues.close_all();
    }
}

fn rejection() -> Auth {
    Auth::Reject {
        proceed_with_methods: Some(offers::methods()),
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

    async fn auth_openssh_certificate(
        &mut self,
        user: &str,
        certificate: &Certificate,
    ) -> Result<Auth, Error> {
        self.log_in(user, Credential::Certificate(Box::new(certificate.clone())))
            .await
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Error> {
        if let Err(limit) = self.room_for_session() {
            let code = ChannelOpenFailure::ResourceShortage.code();
            let reason = format!("{limit}; open another");
            reply
                .reject(ChannelOpenFailure::Other { code, reason })
                .await;
            return Ok(());
        }
        self.sessions_opened += 1;
        reply.accept().await;
        let inbox = self.queues.open(channel.id());
        // russh would wait for the read half to be drained, unless that is gone.
        self.ask(Request::Session(inbox, channel.split().1))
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
        self.pass(id, Message::Terminal(Terminal { utf8, window }))
    }

    async fn window_change_request(
        &mut self,
        id: ChannelId,
        cols: u32,
        rows: u32,
        _: u32,
        _: u32,
        _: &mut Session,
    ) -> Result<(), Error> {
        self.pass(id, Message::Window(window(cols, rows)))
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

    async fn data(&mut self, id: ChannelId, data: &[u8], _: &mut Session) -> Result<(), Error> {
        self.pass(id, Message::Data(data.to_vec()))
    }

    async fn channel_eof(&mut self, id: ChannelId, _: &mut Session) -> Result<(), Error> {
        self.pass(id, Message::Eof)
    }

    async fn channel_close(&mut self, id: ChannelId, _: &mut Session) -> Result<(), Error> {
        self.queues.close(id);
        Ok(())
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
