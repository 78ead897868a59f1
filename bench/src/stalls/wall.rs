//! A browser that shows the wall: it asks the page's WebSocket for screens while the ports print.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::causes::Web;
use crate::devices::Devices;
use crate::load::PATIENCE;
use crate::rig::port_name;
use crate::text::Cursor;

/// The most that the daemon gives one tab.
const SCREENS: usize = 128;
/// What a port prints between two updates: about a screenful.
const OUTPUT: usize = 1500;
/// The first byte of a frame that is a whole text message (RFC 6455, section 5.2).
const TEXT: u8 = 0x81;

struct WebSocket(BufReader<TcpStream>);

impl WebSocket {
    fn open(web: &Web) -> Result<Self> {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, web.tcp))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let request = format!(
            "GET /api/v1/live HTTP/1.1\r\nHost: 127.0.0.1:{}\r\n{}\r\nConnection: Upgrade\r\n\
             Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n",
            web.tcp, web.authorization
        );
        stream.write_all(request.as_bytes())?;
        let (mut reader, mut head) = (BufReader::new(stream), String::new());
        while reader.read_line(&mut head)? > "\r\n".len() {}
        ensure!(head.starts_with("HTTP/1.1 101"), "the answer was {head:?}");
        Ok(Self(reader))
    }

    fn read<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.0.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    fn ask(&mut self, question: &str) -> Result<String> {
        let mut frame = match u8::try_from(question.len()) {
            Ok(length @ ..126) => vec![TEXT, 0x80 | length],
            _ => [
                [TEXT, 0x80 | 126],
                u16::try_from(question.len())?.to_be_bytes(),
            ]
            .concat(),
        };
        // A mask of zeros leaves the text as it is.
        frame.extend([0; 4].iter().chain(question.as_bytes()));
        self.0.get_mut().write_all(&frame)?;
        let [kind, length] = self.read()?;
        ensure!(kind == TEXT, "a frame began with {kind:#x}");
        let length = match length {
            126 => u16::from_be_bytes(self.read()?).into(),
            127 => u64::from_be_bytes(self.read()?),
            length => length.into(),
        };
        let mut answer = String::new();
        (&mut self.0).take(length).read_to_string(&mut answer)?;
        Ok(answer)
    }
}

/// Asks as often as the daemon answers, for `time` and until every screen has shown new output.
pub fn watch(web: &Web, devices: &Devices, time: Duration) -> Result<()> {
    const MARK: &str = "on-the-wall";
    let names = Vec::from_iter((0..devices.all.len().min(SCREENS)).map(port_name));
    let question = format!(r#"{{"recent":{names:?},"screens":{names:?}}}"#);
    let (mut socket, mut unseen) = (WebSocket::open(web)?, names.clone());
    let (began, mut text) = (Instant::now(), Cursor::new(0));
    while began.elapsed() < time || !unseen.is_empty() {
        ensure!(
            began.elapsed() < time + PATIENCE,
            "{} screens never showed",
            unseen.len()
        );
        for (index, name) in names.iter().enumerate() {
            let mark = format!("\r\n{name}-{MARK}\r\n");
            devices.print(index, &[text.peek(OUTPUT), mark.as_bytes()].concat())?;
        }
        text.passed += OUTPUT;
        let update = socket.ask(&question)?;
        unseen.retain(|name| !update.contains(&format!("{name}-{MARK}")));
    }
    Ok(())
}
