//! Says what a reload did to ports, users and clients.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::auth::Right;
use crate::config::Config;
use crate::port::{Client, Port, State};
use crate::registry::Registry;
use crate::service::{AffectedClient, Changed, Reloaded, compute};
use crate::sys::Slices;

const NAMES_SHOWN: usize = 8;

/// The users and clients as a reload found them.
pub struct Before {
    config: Arc<Config>,
    /// With whether each had the right to type.
    clients: Vec<(Rc<Port>, Rc<Client>, bool)>,
}

impl Before {
    pub async fn new(registry: &Registry) -> Self {
        let (mut clients, mut slices) = (Vec::new(), Slices::new());
        for port in registry.ports() {
            for client in port.clients() {
                let may_write = registry.permits(&port, &client.who, Right::Write).is_ok();
                clients.push((port.clone(), client, may_write));
            }
            slices.pause().await;
        }
        Self {
            config: registry.config(),
            clients,
        }
    }

    /// `distrusted` are the clients that were closed for their certificates.
    pub async fn report(self, registry: &Registry, ports: Changed, distrusted: &[u64]) -> Reloaded {
        let users = changed(&self.config.users, &registry.config().users);
        let affected = |(port, client, could_write): (Rc<Port>, Rc<Client>, bool)| {
            let may = |right| registry.permits(&port, &client.who, right).is_ok();
            let is_gone = port.state() == State::Disabled || distrusted.contains(&client.id());
            let effect = match (could_write, may(Right::Write)) {
                _ if is_gone || !may(Right::Read) => "closed",
                (true, false) => "only watches",
                (false, true) if port.may_type(&client) => "may type",
                _ => return None,
            };
            Some(AffectedClient {
                port: port.name.clone(),
                label: client.label().into(),
                effect: effect.into(),
            })
        };
        let mut parts = describe(&ports, "", "ports");
        if parts.is_empty() {
            parts.push("no port changed".into());
        }
        parts.extend(describe(&users, "user ", "users"));
        let groups = changed(&self.config.groups, &registry.config().groups);
        parts.extend(describe(&groups, "group ", "groups"));
        let (mut clients, mut slices) = (Vec::new(), Slices::new());
        for client in self.clients {
            clients.extend(affected(client));
            slices.pause().await;
        }
        // Freeing thousands of compiled patterns takes a while.
        let _ = compute(move || drop(self.config)).await;
        Reloaded {
            summary: format!("reloaded: {}", parts.join("; ")),
            warnings: Vec::new(),
            clients,
            ports,
            users,
        }
    }
}

fn changed<T: PartialEq>(old: &BTreeMap<String, T>, new: &BTreeMap<String, T>) -> Changed {
    let mut names = Changed::default();
    for (name, entry) in new {
        match old.get(name) {
            None => names.added.push(name.clone()),
            Some(earlier) if earlier != entry => names.changed.push(name.clone()),
            Some(_) => {}
        }
    }
    names.removed = old
        .keys()
        .filter(|name| !new.contains_key(*name))
        .cloned()
        .collect();
    names
}

fn describe(names: &Changed, lead: &str, plural: &str) -> Vec<String> {
    let kinds = [
        ("added", &names.added),
        ("changed", &names.changed),
        ("removed", &names.removed),
    ];
    let part = |(verb, names): (&str, &Vec<String>)| match names.len() {
        0 => None,
        1..=NAMES_SHOWN => Some(format!("{verb} {lead}{}", names.join(", "))),
        count => Some(format!("{verb} {count} {plural}")),
    };
    kinds.into_iter().filter_map(part).collect()
}
