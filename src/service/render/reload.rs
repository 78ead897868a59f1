//! What `reload` prints.

use crate::service::reply::Reloaded;

pub fn lines(reloaded: &Reloaded) -> Vec<String> {
    // The summary says that a port was removed, which closes all its clients.
    let clients = reloaded
        .clients
        .iter()
        .filter(|c| !reloaded.ports.removed.contains(&c.port))
        .map(|c| format!("  {}: {}: {}", c.port, c.label, c.effect));
    [reloaded.summary.clone()]
        .into_iter()
        .chain(clients)
        .collect()
}
