//! Decides an SSH client's tries to log in.

use super::handler::{Credential, Request, Requests};
use crate::auth::{self, Principal, Proof, Ticket, audit, certificate};
use crate::registry::Registry;

const PASSWORD_ATTEMPTS: usize = 3;
const NOT_ADMITTED: &str = "no port allows this address";
/// russh turns away a certificate outside its dates before we see it.
const NO_KEY_OR_CERTIFICATE: &str = "no key was accepted; a certificate may be outside its dates";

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
            let wants_groups = !matches!(credential, Credential::Password(_));
            let (proven, how) = match credential {
                Credential::Password(password) => {
                    let proven = ticket
                        .check_password(&config, &stranger, name, &password)
                        .await;
                    if let Err(refusal) = &proven {
                        (wrong_passwords, refused_key) = (wrong_passwords + 1, None);
                        registry.note_refused_login(&stranger, name, port, refusal);
                    }
                    (proven.ok(), "password".to_owned())
                }
                Credential::Offer(ref key) | Credential::Key(ref key) => {
                    let holder = who.clone().proven(Proof::Key(Box::new(key.clone())));
                    let is_known = holder.is_valid(&config);
                    if !is_known {
                        let reason = match config.server.ssh_user_cas.is_empty() {
                            true => "no key was accepted",
                            false => NO_KEY_OR_CERTIFICATE,
                        };
                        refused_key.get_or_insert((who, port.map(str::to_owned), reason.into()));
                    }
                    if let Credential::Offer(_) = credential {
                        // russh does not say whether the key comes in a certificate.
                        let _ = answer.send(is_known || !config.server.ssh_user_cas.is_empty());
                        continue;
                    }
                    let fingerprint = key.fingerprint(russh::keys::HashAlg::Sha256);
                    (is_known.then_some(holder), format!("key {fingerprint}"))
                }
                Credential::Certificate(shown) => {
                    let (proven, how) = (
                        certificate::prove(&config, &who, &shown),
                        certificate::describe(&shown),
                    );
                    if let Err(why) = &proven {
                        refused_key = Some((who, port.map(str::to_owned), format!("{how}: {why}")));
                    }
                    (proven.ok(), how)
                }
            };
            let proven = match proven {
                Some(who) if wants_groups => Some(auth::with_groups(&config, who).await),
                proven => proven,
            };
            let _ = answer.send(proven.is_some());
            if let Some(who) = proven {
                audit::record("login", &who, port, format_args!("by {how}"));
                return Some((who, port.map(str::to_owned)));
            }
        }
        None
    };
    let outcome = ticket.limit(deciding).await;
    let outcome = outcome.inspect_err(|reason| audit::refusal(&stranger, None, reason));
    outcome.ok().flatten().or_else(|| {
        let (who, port, reason): (_, _, String) = refused_key?;
        registry.note_failed_login(&who, port.as_deref(), &reason);
        None
    })
}
