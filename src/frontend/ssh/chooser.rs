//! Asks a user for one of the ports that they may read.

use super::channel::Channel;
use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::service::{Caller, Reply, Request, Service, port_lines};
use crate::text::{Answer, Picker, Prompt};

const PROMPT: &str = "port (name or number; q quits): ";

/// Returns the port's name, or `None` if the user leaves instead.
pub async fn choose(
    service: &Service,
    who: &Principal,
    channel: &mut Channel,
) -> Result<Option<String>> {
    let list = Request::List { ports: None };
    let ports = match service.call(&Caller::new(who.clone()).0, &list).await? {
        Reply::Status(status) if !status.ports.is_empty() => status.ports,
        _ => return Err(Error::not_found("there is no port that you may read")),
    };
    let keys = ports
        .iter()
        .map(|p| format!("{}\n{}\n{}", p.name, p.aliases.join("\n"), p.description));
    let mut picker = Picker::new(PROMPT, keys.zip(port_lines(&ports)));
    loop {
        let Some(answer) = ask(&mut picker, channel).await else {
            return Ok(None);
        };
        let answer = answer.trim();
        let error = match (service.registry.find(answer, who), picker.chosen(answer)) {
            (Ok(port), _) => return Ok(Some(port.name.clone())),
            _ if answer == "q" => return Ok(None),
            (Err(_), Some(at)) => return Ok(Some(ports[at].name.clone())),
            (Err(error), None) => error,
        };
        picker.remark((!answer.is_empty()).then(|| error.to_string()));
    }
}

/// `None` if the client cancels or leaves.
async fn ask(picker: &mut Picker, channel: &mut Channel) -> Option<String> {
    let mut prompt = Prompt::new(true, channel.terminal.is_none_or(|terminal| terminal.utf8));
    let mut out = Vec::new();
    loop {
        let size = channel.window().map(|window| (window.cols, window.rows));
        picker.draw(prompt.line(), size, &mut out);
        channel.show(std::mem::take(&mut out)).await.ok()?;
        channel.wait_for_keys().await?;
        while let Some(byte) = channel.next_key() {
            if let Some(answer) = prompt.key(byte, &mut out) {
                channel.skip_line_feed_after(byte);
                channel.show(out).await.ok()?;
                return match answer {
                    Answer::Line(line) => Some(line),
                    Answer::Cancelled => None,
                };
            }
        }
    }
}
