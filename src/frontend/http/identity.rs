//! Finds out who makes a request: by a proxy's word, a token, a password or a cookie.

use std::cell::RefCell;

use data_encoding::BASE64;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, COOKIE, LOCATION, ORIGIN, SET_COOKIE, UPGRADE};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use utoipa::ToSchema;

use super::answer::{self, Answer, Fault, Outcome};
use super::cookies::{Cookies, LIFETIME};
use super::login::Login;
use super::visit::{Visit, unreadable};
use crate::auth::{self, Principal, audit};
use crate::error::Error;

const LONGEST_LOGIN: usize = 8 << 10;

thread_local! {
    /// The token of the demo's link, and whether it has been used.
    static INVITATION: RefCell<Option<(String, bool)>> = const { RefCell::new(None) };
}

/// Lets this token log in only once, and do so by the link `/?token=`. For the daemon's thread.
pub fn invite(token: &str) {
    INVITATION.set(Some((token.into(), false)));
}

/// Gives `look` the invitation's mark of use, if this is its token.
fn with_invitation<T>(token: &str, look: impl FnOnce(&mut bool) -> T) -> Option<T> {
    INVITATION.with_borrow_mut(|invitation| {
        let (own, is_spent) = invitation.as_mut()?;
        bool::from(own.as_bytes().ct_eq(token.as_bytes())).then(|| look(is_spent))
    })
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "it needs a user and a password, or a token")]
pub enum Credentials {
    Password { user: String, password: String },
    Token { token: String },
}

#[derive(Serialize, ToSchema)]
pub struct Identity {
    user: String,
    /// Of rackline.
    version: &'static str,
    /// Whether the login is by a cookie.
    can_log_out: bool,
}

pub fn describe(who: &Principal, can_log_out: bool) -> Answer {
    answer::json(&Identity {
        user: who.name.clone().unwrap_or_default(),
        version: env!("CARGO_PKG_VERSION"),
        can_log_out,
    })
}

pub async fn identify(visit: &Visit, cookies: &Cookies) -> Outcome<Login> {
    let config = visit.registry().config();
    let (who, cookie) = if let Some(name) = proxy_user(visit)? {
        (vouch(visit, name).await?, None)
    } else if let Some(header) = visit
        .header(AUTHORIZATION)
        .filter(|_| !has_cookie(visit, cookies))
    {
        (check(visit, credentials(header)?).await?, None)
    } else {
        let found = cookie_values(visit).find_map(|secret| cookies.find(secret));
        let (who, life) = found
            .filter(|(who, _)| who.is_valid(&config))
            .ok_or_else(|| Fault::no_login("this needs a login"))?;
        let peer = Some(visit.remote.client);
        (Principal { peer, ..who }, Some(life))
    };
    check_standing(visit, &who)?;
    // A browser adds a cookie by itself, whichever page has made the request.
    let acts = !visit.head.method.is_safe() || visit.header(UPGRADE).is_some();
    let is_script = cookie.is_none() && visit.header(AUTHORIZATION).is_some();
    if acts && !is_script && visit.header(ORIGIN).is_none() {
        let text = "a change or a WebSocket needs an Origin, or else a token or a password";
        return Err(Error::denied(text).into());
    }
    Ok(Login {
        who,
        registry: visit.registry().clone(),
        remote: visit.remote,
        cookie,
    })
}

/// As over SSH, an address that no port allows gets no further.
fn check_standing(visit: &Visit, who: &Principal) -> Result<(), Error> {
    auth::holds(&visit.registry().config(), who).inspect_err(|why| audit::refusal(who, None, why))
}

/// Behind a proxy with a password of its own, the page's requests carry that beside our cookie.
fn has_cookie(visit: &Visit, cookies: &Cookies) -> bool {
    visit.remote.is_proxied(&visit.web)
        && cookie_values(visit).any(|secret| cookies.find(secret).is_some())
}

fn proxy_user(visit: &Visit) -> Outcome<Option<&str>> {
    let name = visit.web.user_header.as_ref();
    let Some(name) = name.filter(|_| visit.remote.is_proxied(&visit.web)) else {
        return Ok(None);
    };
    // A proxy that appends its own would leave the client's in front.
    match visit.head.headers.get_all(name).iter().count() {
        ..=1 => Ok(visit.header(name).filter(|user| !user.is_empty())),
        _ => Err(Error::invalid(format!("the request has {name} more than once")).into()),
    }
}

fn credentials(header: &str) -> Outcome<Credentials> {
    let (scheme, rest) = header.split_once(' ').unwrap_or_default();
    let basic = || {
        let text = String::from_utf8(BASE64.decode(rest.trim().as_bytes()).ok()?).ok()?;
        let (user, password) = text.split_once(':')?;
        let (user, password) = (user.into(), password.into());
        Some(Credentials::Password { user, password })
    };
    let found = match &*scheme.to_ascii_lowercase() {
        "bearer" => Some(Credentials::Token {
            token: rest.trim().into(),
        }),
        "basic" => basic(),
        _ => None,
    };
    found.ok_or_else(|| Fault::no_login("Authorization is neither Bearer nor well-formed Basic"))
}

async fn vouch(visit: &Visit, name: &str) -> Outcome<Principal> {
    let (registry, stranger) = (visit.registry(), visit.remote.stranger());
    let vouched = auth::vouched(&registry.config(), &stranger, name).await;
    vouched.map_err(|refusal| {
        registry.note_refused_login(&stranger, name, None, &refusal);
        Error::denied("the user that the proxy names cannot log in").into()
    })
}

async fn check(visit: &Visit, credentials: Credentials) -> Outcome<Principal> {
    let (registry, stranger) = (visit.registry().clone(), visit.remote.stranger());
    let config = registry.config();
    if let Credentials::Token { token } = &credentials {
        if with_invitation(token, |is_spent| std::mem::replace(is_spent, true)) == Some(true) {
            return Err(Fault::no_login("this token works only once"));
        }
        // Nobody can guess a token, so a right one does not wait behind another client's guesses.
        if let Some(who) = auth::holder_of(&config, &stranger, token).await {
            return Ok(who);
        }
    }
    let ticket = visit.frontends.gate.enter(visit.remote.client)?;
    // A task of its own, so that a guesser who hangs up is still logged.
    let checking = tokio::task::spawn_local(async move {
        let (verdict, name, what) = match &credentials {
            Credentials::Password { user, password } => {
                let checking = ticket.check_password(&config, &stranger, user, password);
                // Any other name may be a secret that was typed into the wrong field.
                let name = if config.users.contains_key(user) {
                    user
                } else {
                    "?"
                };
                (ticket.limit(checking).await?, name, "user or password")
            }
            Credentials::Token { token } => {
                let refusing = ticket.refuse_token(&config, token);
                (Err(ticket.limit(refusing).await?), "", "token")
            }
        };
        verdict.map_err(|refusal| {
            registry.note_refused_login(&stranger, name, None, &refusal);
            Fault::no_login(format!("wrong {what}"))
        })
    });
    checking.await.map_err(Error::failed)?
}

/// A browser keeps one jar for all the TCP ports of a host.
fn cookie_name(visit: &Visit) -> String {
    format!("rackline-{}", visit.web.address.port())
}

fn cookie_values(visit: &Visit) -> impl Iterator<Item = &str> {
    let (lines, own) = (visit.head.headers.get_all(COOKIE), cookie_name(visit));
    let pairs = lines
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    pairs.filter_map(move |pair| {
        let (name, value) = str::from_utf8(pair).ok()?.trim().split_once('=')?;
        (name == own).then_some(value)
    })
}

fn set_cookie(visit: &Visit, answer: &mut Answer, value: &str, seconds: u64) {
    let origin = visit.header(ORIGIN).unwrap_or_default();
    let is_secure = visit.web.tls || origin.starts_with("https:");
    let (name, secure) = (cookie_name(visit), if is_secure { "; Secure" } else { "" });
    let text =
        format!("{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Strict{secure}");
    answer::set(answer, SET_COOKIE, &text);
}

fn begin(visit: &Visit, cookies: &Cookies, who: Principal, mut answer: Answer) -> Outcome {
    check_standing(visit, &who)?;
    cookie_values(visit).for_each(|earlier| cookies.end(earlier));
    audit::record("login", &who, None, "with a cookie");
    let secret = cookies.issue(visit.registry(), who)?;
    set_cookie(visit, &mut answer, &secret, LIFETIME.as_secs());
    Ok(answer)
}

pub async fn log_in(visit: &Visit, cookies: &Cookies) -> Outcome {
    let body = visit.read_body(LONGEST_LOGIN).await?;
    let given = serde_json::from_slice(&body).map_err(|error| unreadable("the login", error))?;
    let who = check(visit, given).await?;
    let answer = describe(&who, true);
    begin(visit, cookies, who, answer)
}

pub fn log_out(visit: &Visit, cookies: &Cookies, login: &Login) -> Answer {
    cookie_values(visit).for_each(|secret| cookies.end(secret));
    audit::record("logout", &login.who, None, "asked");
    let mut answer = describe(&login.who, false);
    set_cookie(visit, &mut answer, "", 0);
    answer
}

/// No other token works in a link, since links end up in histories and logs.
pub async fn follow_link(visit: &Visit, cookies: &Cookies, token: String) -> Outcome {
    let redirect = |to| {
        let mut answer = answer::bare(StatusCode::SEE_OTHER);
        answer::set(&mut answer, LOCATION, to);
        answer
    };
    if with_invitation(&token, |is_spent| *is_spent) != Some(false) {
        return Ok(redirect("./#/ports?link=spent"));
    }
    let who = check(visit, Credentials::Token { token }).await?;
    begin(visit, cookies, who, redirect("./"))
}
