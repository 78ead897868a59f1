//! The commands that act on a port's clients and on what they have queued: `kick` and `cancel`.

use super::caller::Caller;
use super::policy;
use crate::auth::{self, Principal, Right, audit};
use crate::error::{Error, Result};
use crate::port::{Client, Port};
use crate::registry::Registry;
use crate::text::{counted, printable};

pub fn kick(who: &Principal, port: &Port, wanted: Option<&str>) -> Result<String> {
    let reason = format!("kicked by {}", who.as_actor());
    let mut clients = port.clients_and_lingerers();
    let or_nobody = |names: Vec<String>| match names.is_empty() {
        true => "nobody".into(),
        false => names.join(", "),
    };
    if let Some(wanted) = wanted {
        let all = clients
            .iter()
            .map(|c| format!("{} ({})", c.id(), c.label()));
        let (name, here) = (&port.name, or_nobody(all.collect()));
        clients.retain(|client| is_called(client, wanted));
        if clients.is_empty() {
            let text = format!(
                "{name} has no client \"{}\"; here: {here}",
                printable(wanted)
            );
            return Err(Error::not_found(text));
        }
        for client in &clients {
            port.kick(Some(client), &reason);
        }
    } else {
        port.kick(None, &reason);
    }
    let labels = or_nobody(clients.iter().map(|client| client.label().into()).collect());
    audit::record("kick", who, Some(&port.name), &labels);
    Ok(format!("kicked {labels}"))
}

/// A client goes by its id, its user, its address with or without the TCP port, or its whole label.
fn is_called(client: &Client, name: &str) -> bool {
    let who = &client.who;
    name.parse() == Ok(client.id())
        || name == client.label()
        || who.name.as_deref() == Some(name)
        || who
            .peer
            .is_some_and(|peer| name.parse() == Ok(peer) || name.parse() == Ok(peer.ip()))
}

pub fn cancel(registry: &Registry, caller: &Caller, port: &Port) -> Result<String> {
    let who = &caller.who;
    let manage = policy::permits(registry, port, &caller.who, caller.read_only, Right::Manage);
    let is_watcher =
        caller.read_only || auth::access(&port.config(), who).is_none_or(|way| way.read_only);
    let is_own = |owner: &Principal| {
        owner == who || (!is_watcher && who.name.is_some() && owner.name == who.name)
    };
    let reason = format!("cancelled by {}", who.as_actor());
    let done = port.cancel(|client| manage.is_ok() || is_own(&client.who), &reason);
    // Input that only waited for the sequence is no cause for a word.
    let spared = done
        .spared
        .filter(|_| done.sequence.is_none())
        .zip(manage.err());
    let parts = [
        done.sequence.map(|name| format!("sequence {name}")),
        (done.bytes > 0).then(|| format!("{} of input", counted(done.bytes, "byte"))),
        (done.requests > 0).then(|| counted(done.requests, "waiting request")),
    ];
    let ended = Vec::from_iter(parts.into_iter().flatten()).join(", ");
    let spared = spared.map(|(owner, why)| why.context(format_args!("what {owner} began goes on")));
    match spared {
        None if ended.is_empty() => Ok("there is nothing to cancel".into()),
        Some(why) if ended.is_empty() => {
            audit::refusal(who, Some(&port.name), format_args!("cancel: {why}"));
            Err(caller.placed(why, port))
        }
        spared => {
            audit::record("cancel", who, Some(&port.name), &ended);
            let rest = spared.map(|why| format!("; {why}")).unwrap_or_default();
            Ok(format!("cancelled {ended}{rest}"))
        }
    }
}
