//! Lists the ports that a user may read, and asks for one.

use std::rc::Rc;

use super::channel::Channel;
use crate::auth::Who;
use crate::port::Port;
use crate::registry::Registry;
use crate::text::printable;

/// `None` if the user leaves instead.
pub async fn choose(
    registry: &Registry,
    who: &Who,
    channel: &mut Channel,
) -> Result<Option<Rc<Port>>, String> {
    let ports = registry.readable_by(who);
    if ports.is_empty() {
        return Err("there is no port that you may read".into());
    }
    let mut question = table(&ports, true);
    loop {
        question += "port (name or number; q quits): ";
        let Some(answer) = channel.ask(&question).await else {
            return Ok(None);
        };
        let answer = answer.trim();
        let numbered = answer
            .parse()
            .ok()
            .and_then(|n: usize| ports.get(n.checked_sub(1)?));
        let by_number = |error| numbered.map_or(Err(error), |port| registry.find(&port.name, who));
        question = match registry.find(answer, who).or_else(by_number) {
            Ok(port) => return Ok(Some(port)),
            Err(_) if answer == "q" => return Ok(None),
            Err(_) if answer.is_empty() => String::new(),
            Err(reason) => format!("{reason}\n"),
        };
    }
}

pub fn table(ports: &[Rc<Port>], numbered: bool) -> String {
    let width = ports.iter().map(|port| port.name.len()).max().unwrap_or(0);
    let line = |(number, port): (usize, &Rc<Port>)| {
        let number = if numbered {
            format!("{number:>3}  ")
        } else {
            String::new()
        };
        let (name, state, settings) =
            (&port.name, port.state().name(), port.settings().to_string());
        let (clients, description) = (port.clients().len(), printable(&port.config().description));
        let line = format!(
            "{number}{name:width$}  {state:8}  {settings:10}  {clients} attached  {description}"
        );
        format!("{}\n", line.trim_end())
    };
    (1..).zip(ports).map(line).collect()
}
