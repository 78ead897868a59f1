//! Decides an SSH client's tries to log in, and how long its login holds.

use std::sync::Arc;

use super::handler::{Credential, Request, Requests};
use crate::auth::{self, Principal, Proof, Ticket, audit};
use crate::error::Error;
use crate::registry::Registry;

const PASSWORD_ATTEMPTS: usize = 3;
const NOT_ADMITTED: &str = "no port allows this address";

/// Returns the user, and the port if they named one as `USER:PORT`.
pub async fn run(
    registry: &Registry,
    stranger: Principal,
    ticket: Ticket,
    requests: &mut Requests,
) -> Option<(Principal, Option<String>)> {
    // An agent offers key after key, so wrong ones are one failure, and only if nothing else works.
    let mut refused_key = None;
    let deciding = async {
        let mut wrong_passwords = 0;
        while wrong_passwords < PASSWORD_ATTEMPTS {
            let Request::Login(login, credential, answer) = requests.recv().await? else {
                return None;
            };
            let (name, port) = match login.split_once(':') {
                Some((name, port)) => (name, Some(port)),
                None => (login.as_str(), None),
            };
            let (who, config) = (stranger.claiming(name), registry.config());
            // Nobody gets to guess from an address that no port would let in.
            if auth::admits_anywhere(&config, &who).is_err() {
                audit::refusal(&who, port, NOT_ADMITTED);
                return None;
            }
            let (proof, how) = match credential {
                Credential::Password(password) => {
                    let proof = ticket.check_password(&config, name, &password).await;
                    if proof.is_none() {
                        (wrong_passwords, refused_key) = (wrong_passwords + 1, None);
                        let is_known = config.users.contains_key(name);
                        let reason = if is_known {
                            "wrong password"
                        } else {
                            "unknown user"
                        };
                        registry.note_failed_login(&who, port, reason);
                    }
                    (proof, "password".to_owned())
                }
                Credential::Offer(ref key) | Credential::Key(ref key) => {
                    let proof = Proof::Key(Box::new(key.clone()));
                    let is_known = who.clone().proven(proof.clone()).account(&config).is_some();
                    if !is_known {
                        refused_key = Some((who.clone(), port.map(str::to_owned)));
                    }
                    if let Credential::Offer(_) = credential {
                        let _ = answer.send(is_known);
                        continue;
                    }
                    let fingerprint = key.fingerprint(russh::keys::HashAlg::Sha256);
                    (is_known.then_some(proof), format!("key {fingerprint}"))
                }
            };
            let _ = answer.send(proof.is_some());
            if let Some(proof) = proof {
                audit::record("login", &who, port, format_args!("by {how}"));
                return Some((who.proven(proof), port.map(str::to_owned)));
            }
        }
        None
    };
    let outcome = ticket.limit(deciding).await;
    let outcome = outcome.inspect_err(|reason| audit::refusal(&stranger, None, reason));
    outcome.ok().flatten().or_else(|| {
        let (who, port) = refused_key?;
        registry.note_failed_login(&who, port.as_deref(), "no key was accepted");
        None
    })
}

/// Waits until a reload has taken the login away, and returns the reason to give the client.
pub async fn revocation(registry: &Registry, who: &Principal) -> Error {
    let mut checked = std::sync::Weak::new();
    let reason = loop {
        let config = registry.config();
        // Most changes are those of a port's state.
        if !checked.ptr_eq(&Arc::downgrade(&config)) {
            if config.server.ssh.is_none() {
                break "this listener was removed";
            } else if who.account(&config).is_none() {
                break "this login is no longer valid";
            } else if auth::admits_anywhere(&config, who).is_err() {
                break NOT_ADMITTED;
            }
            checked = Arc::downgrade(&config);
        }
        drop(config);
        registry.changes.notified().await;
    };
    Error::denied(format!("after a reload, {reason}"))
}
