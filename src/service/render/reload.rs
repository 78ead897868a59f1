//! What `reload` prints.

use crate::service::reply::Reloaded;

pub fn lines(reloaded: &Reloaded) -> Vec<String> {
    let clients = reloaded
        .clients
        .iter()
        .map(|c| format!("  {}: {}: {}", c.port, c.label, c.effect));
    [reloaded.summary.clone()]
        .into_iter()
        .chain(clients)
        .collect()
}
