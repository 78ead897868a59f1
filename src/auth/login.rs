//! Decides logins by password, by token, and by the word of a proxy.

use std::fmt;
use std::time::Duration;

use tokio::time::sleep;

use super::directory::with_groups;
use super::gate::Ticket;
use super::principal::{Principal, Proof, is_users_name};
use super::{saslauthd, token};
use crate::config::Config;

/// Keeps a client that retries at once from filling the journal.
const DOWN_PAUSE: Duration = Duration::from_secs(1);

/// Why a login failed. The client is never told which.
#[derive(Debug, PartialEq)]
pub enum Refusal {
    UnknownUser,
    WrongPassword,
    /// saslauthd does not say whether it knows the name.
    ByDirectory,
    UnknownToken,
    Expired,
    /// The password could not be checked, for this reason.
    DirectoryDown(String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::UnknownUser => "unknown user",
            Self::WrongPassword => "wrong password",
            Self::ByDirectory => "saslauthd refused the name or the password",
            Self::UnknownToken => "unknown token",
            Self::Expired => "the user has expired",
            Self::DirectoryDown(cause) => {
                return write!(f, "the password could not be checked: {cause}");
            }
        })
    }
}

async fn complete(config: &Config, who: Principal) -> Result<Principal, Refusal> {
    match who.is_valid(config) {
        true => Ok(with_groups(config, who).await),
        false => Err(Refusal::Expired),
    }
}

impl Ticket {
    /// A wrong password takes the same time whether or not the user exists.
    pub async fn check_password(
        &self,
        config: &Config,
        stranger: &Principal,
        name: &str,
        password: &str,
    ) -> Result<Principal, Refusal> {
        let (user, mut guess) = (config.users.get(name), self.guess().await);
        let is_central =
            is_users_name(config, name) && user.is_none_or(|user| user.central_password);
        let directory = config.server.saslauthd.as_ref().filter(|_| is_central);
        let own = user.and_then(|user| user.password_hash.clone());
        let decoy = || {
            config
                .users
                .values()
                .find_map(|user| user.password_hash.clone())
        };
        let has_own = own.is_some();
        let mut verdict = Err(user.map_or(Refusal::UnknownUser, |_| Refusal::WrongPassword));
        if let Some(hash) = own
            .clone()
            .or_else(|| decoy().filter(|_| directory.is_none()))
            && guess.matches(hash, password).await
        {
            verdict = own.map(Proof::Password).map_or(verdict, Ok);
        }
        if let (Some(socket), Err(_)) = (directory, &verdict) {
            guess.step_aside();
            verdict = match saslauthd::check(socket, name, password).await {
                Ok(true) => Ok(Proof::Central),
                Ok(false) => Err(Refusal::ByDirectory),
                Err(cause) => Err(Refusal::DirectoryDown(cause)),
            };
        }
        match verdict.map(|proof| stranger.claiming(name).proven(proof)) {
            Ok(who) if who.is_valid(config) => {
                guess.forgive();
                complete(config, who).await
            }
            // Nothing was guessed at, and retries during an outage must not lock out the local users.
            Err(down @ Refusal::DirectoryDown(_)) if !has_own => {
                guess.forgive();
                sleep(DOWN_PAUSE).await;
                Err(down)
            }
            failed => {
                guess.pay().await;
                Err(failed.err().unwrap_or(Refusal::Expired))
            }
        }
    }

    /// For a token that has no `holder_of`.
    pub async fn refuse_token(&self, config: &Config, token: &str) -> Refusal {
        self.guess().await.pay().await;
        match user_with(config, &token::hash(token)) {
            Some(_) => Refusal::Expired,
            None => Refusal::UnknownToken,
        }
    }
}

fn user_with<'a>(config: &'a Config, hash: &[u8; 32]) -> Option<&'a str> {
    let mut users = config.users.iter();
    Some(users.find(|(_, user)| user.token_hashes.contains(hash))?.0)
}

pub async fn holder_of(config: &Config, stranger: &Principal, token: &str) -> Option<Principal> {
    let hash = token::hash(token);
    let who = stranger.claiming(user_with(config, &hash)?);
    complete(config, who.proven(Proof::Token(hash))).await.ok()
}

/// The user whom a proxy names. The caller has checked that the proxy is trusted.
pub async fn vouched(
    config: &Config,
    stranger: &Principal,
    name: &str,
) -> Result<Principal, Refusal> {
    match is_users_name(config, name) {
        true => complete(config, stranger.claiming(name).proven(Proof::Proxy)).await,
        false => Err(Refusal::UnknownUser),
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::rc::Rc;

    use super::*;
    use crate::auth::{Gate, Via};
    use crate::config::Sources;

    fn config(tables: &str) -> Config {
        let text = format!("[server]\nsaslauthd = '/nonexistent/mux'\n{tables}");
        let sources = Sources::from_text(Path::new("/etc/rl/main.toml"), &text);
        sources.parse().unwrap().config
    }

    #[tokio::test(start_paused = true)]
    async fn tries_while_the_directory_is_down_do_not_count_as_guesses() {
        let peer = ([10, 0, 0, 1], 1).into();
        let (config, stranger) = (config(""), Principal::remote(Via::Ssh, peer));
        let ticket = Rc::new(Gate::default()).enter(peer).unwrap();
        let start = tokio::time::Instant::now();
        for _ in 0..5 {
            let verdict = ticket.check_password(&config, &stranger, "kim", "x").await;
            assert!(matches!(verdict, Err(Refusal::DirectoryDown(_))));
        }
        assert_eq!(start.elapsed().as_secs(), 5);
    }

    #[test]
    fn another_spelling_of_a_users_name_ends_with_the_reload_that_adds_the_user() {
        let is_valid = |name, tables| {
            let who = Principal::local(Via::Ssh).claiming(name);
            who.proven(Proof::Central).is_valid(&config(tables))
        };
        for name in ["Kim", "kim@example.org"] {
            assert!(is_valid(name, ""));
            assert!(!is_valid(name, "[users.kim]"));
        }
        assert!(!is_valid("kim", "[users.'kim@example.org']"));
        assert!(is_valid("kim@example.net", "[users.'kim@example.org']"));
    }
}
