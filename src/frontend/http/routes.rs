//! Screens a request, finds its user, and hands it to what its path is for.

use std::cell::Cell;
use std::net::SocketAddr;
use std::rc::Rc;

use hyper::body::Incoming;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Method, Request, StatusCode};
use serde::Deserialize;

use super::answer::{self, Answer, Fault, Outcome};
use super::connections::Slot;
use super::console::{self, Tabs};
use super::cookies::Cookies;
use super::operations::{OPERATIONS, Operation};
use super::screening::{self, Remote};
use super::visit::Visit;
use super::websocket::{self, Sequel};
use super::{commands, events, identity, live, openapi, page};
use crate::auth::audit;
use crate::error::Error;
use crate::frontend::Frontends;

/// On every answer that has none of its own. xterm.js puts styles into the page.
#[rustfmt::skip]
const HEADERS: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, "default-src 'none'; script-src 'self'; \
        style-src 'self' 'unsafe-inline'; img-src 'self'; connect-src 'self'; \
        base-uri 'none'; form-action 'none'; frame-ancestors 'none'"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

#[derive(Clone, Copy)]
enum Route {
    Command(&'static Operation),
    Console,
    Live,
    Events,
    Description,
    LogIn,
    LogOut,
    Identity,
}

static OWN_ROUTES: [(Method, &str, Route); 7] = [
    (Method::GET, "/ports/{port}/console", Route::Console),
    (Method::GET, "/live", Route::Live),
    (Method::GET, "/events", Route::Events),
    (Method::GET, "/openapi.json", Route::Description),
    (Method::POST, "/session", Route::LogIn),
    (Method::DELETE, "/session", Route::LogOut),
    (Method::GET, "/session", Route::Identity),
];

/// What the requests of one connection share.
pub struct Connection {
    pub peer: SocketAddr,
    pub slot: Rc<Slot>,
    pub sequel: Cell<Option<Sequel>>,
}

pub struct Site {
    pub frontends: Rc<Frontends>,
    pub cookies: Cookies,
    tabs: Tabs,
}

impl Site {
    pub fn new(frontends: Rc<Frontends>) -> Self {
        Self {
            frontends,
            cookies: Cookies::default(),
            tabs: Tabs::default(),
        }
    }

    pub async fn answer(&self, connection: &Connection, request: Request<Incoming>) -> Answer {
        let outcome = async {
            self.route(connection, &self.screen(connection.peer, request)?)
                .await
        };
        let mut answer = outcome.await.unwrap_or_else(Answer::from);
        for (name, value) in HEADERS {
            answer
                .headers_mut()
                .entry(name)
                .or_insert(HeaderValue::from_static(value));
        }
        answer
    }

    fn screen(&self, peer: SocketAddr, request: Request<Incoming>) -> Result<Visit, Error> {
        let web = self.frontends.service.registry.config().server.web.clone();
        let web = web.ok_or_else(|| Error::denied("this listener was removed"))?;
        let (head, body) = request.into_parts();
        let remote = Remote::of(&web, peer, &head.headers);
        (remote.check(&web))
            .and_then(|()| screening::check_host(&web, &head.headers))
            .and_then(|()| screening::check_origin(&web, remote, &head.headers))
            .inspect_err(|why| audit::refusal(&remote.stranger(), None, why))?;
        Ok(Visit {
            frontends: self.frontends.clone(),
            web,
            remote,
            head,
            body: Cell::new(Some(body)),
        })
    }

    async fn route(&self, connection: &Connection, visit: &Visit) -> Outcome {
        let Some(path) = visit.head.uri.path().strip_prefix(openapi::BASE) else {
            return self.page(visit).await;
        };
        let (pattern, port) = pattern_of(path);
        let commands = OPERATIONS
            .iter()
            .map(|it| (&it.method, &*it.path, Route::Command(it)));
        let own = OWN_ROUTES
            .iter()
            .map(|(method, path, route)| (method, *path, *route));
        let here = Vec::from_iter(commands.chain(own).filter(|(_, path, _)| *path == pattern));
        let method = match &visit.head.method {
            &Method::HEAD => &Method::GET,
            other => other,
        };
        let Some(&(.., route)) = here.iter().find(|(own, ..)| *own == method) else {
            return Ok(no_route(&Vec::from_iter(
                here.iter().map(|(own, ..)| own.as_str()),
            )));
        };
        let login = async || {
            let login = identity::identify(visit, &self.cookies).await;
            login.inspect(|_| connection.slot.has_logged_in.set(true))
        };
        let sequel = match route {
            Route::Description => return openapi::document().await,
            Route::LogIn => return identity::log_in(visit, &self.cookies).await,
            Route::LogOut => return Ok(identity::log_out(visit, &self.cookies, &login().await?)),
            Route::Identity => {
                let login = login().await?;
                return Ok(identity::describe(&login.who, login.cookie.is_some()));
            }
            Route::Events => return events::stream(visit, login().await?),
            Route::Command(it) => return commands::run(visit, login().await?, it, port).await,
            Route::Live | Route::Console => (login().await?, websocket::handshake(visit)?),
        };
        let (login, answer) = sequel;
        connection.sequel.set(Some(match port {
            Some(port) => console::open(visit, login, port, &self.tabs).await?,
            None => live::open(login),
        }));
        Ok(answer)
    }

    async fn page(&self, visit: &Visit) -> Outcome {
        #[derive(Deserialize)]
        struct Link {
            token: String,
        }
        Ok(
            match (page::file(visit), &visit.head.method, visit.query()) {
                (Some(_), &Method::GET, Ok(Link { token })) => {
                    identity::follow_link(visit, &self.cookies, token).await?
                }
                (Some(file), &Method::GET | &Method::HEAD, _) => file,
                (Some(_), ..) => no_route(&["GET"]),
                (None, ..) => no_route(&[]),
            },
        )
    }
}

/// The path with `{port}` in place of a port's name, and that name.
fn pattern_of(path: &str) -> (String, Option<String>) {
    let Some(rest) = path.strip_prefix("/ports/") else {
        return (path.into(), None);
    };
    let (name, command) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    // A query's decoder does, once the characters that only a query gives a meaning are escaped.
    let query = format!("={}", name.replace('+', "%2B").replace('&', "%26"));
    let pairs: Vec<(String, String)> = serde_urlencoded::from_str(&query).unwrap_or_default();
    let name = pairs.into_iter().next().unwrap_or_default().1;
    (format!("/ports/{{port}}{command}"), Some(name))
}

/// `methods` are those that the path does have.
fn no_route(methods: &[&str]) -> Answer {
    if methods.is_empty() {
        let text = format!(
            "there is no such route; {}/openapi.json lists them",
            openapi::BASE
        );
        return Fault::from(Error::not_found(text)).into();
    }
    let error = Error::invalid(format!("this route takes {}", methods.join(" or ")));
    let mut answer = Fault::new(StatusCode::METHOD_NOT_ALLOWED, error).into();
    answer::set(&mut answer, header::ALLOW, &methods.join(", "));
    answer
}
