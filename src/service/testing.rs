//! A service over scripted devices, for tests on a paused clock.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::mpsc;

use super::{Caller, Parsed, ReloadRequest, Reloaded, Reply, Request, Service, parse};
use crate::auth::{Principal, Proof, Via};
use crate::config::Sources;
use crate::error::Result;
use crate::port::Port;
use crate::port::testing::{Fake, start_on};
use crate::registry::Registry;

const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB";
pub const RIGHTS: [&str; 6] = ["read", "write", "break", "control", "manage", "power"];

/// Port `p`, with a user named after each right on it, and `admin`, `all` and `other`. Nobody may read `vault`.
pub struct Rack {
    pub service: Rc<Service>,
    pub port: Rc<Port>,
    pub fake: Rc<Fake>,
}

impl Rack {
    /// `more` continues the table of `p`.
    pub async fn start(more: &str) -> Self {
        let table = |name: &str, rights: &[&str]| {
            let rights = String::from_iter(rights.iter().map(|right| format!("{right} = ['p']\n")));
            format!("[users.{name}]\nssh_keys = [{KEY:?}]\n{rights}")
        };
        let text = format!(
            "[server]\nssh = 22\n{}{}{}{}admin = true\n\
             [sequences.greet]\nsteps = [{{ send = 'hi' }}]\n\
             [sequences.boot]\nsteps = [{{ expect = 'login', timeout = '1h' }}, {{ send = 'root' }}]\n\
             [ports.vault]\ndevice = 'tcp://far:2'\n\
             [ports.p]\ndevice = 'tcp://far:1'\npower.on = ['false']\n{more}",
            RIGHTS.map(|right| table(right, &[right])).concat(),
            table("all", &RIGHTS),
            table("other", &RIGHTS[..4]),
            table("admin", &["read"]),
        );
        let sources = Sources::from_text(Path::new("/rackline.toml"), &text);
        let config = Arc::new(sources.parse().unwrap().config);
        let (registry, fake) = (Rc::new(Registry::new(config.clone())), Rc::default());
        let vault = start_on(config.ports[0].clone(), &Rc::default()).await;
        let port = start_on(config.ports[1].clone(), &fake).await;
        registry.replace(config, [vault, port.clone()].into_iter());
        let (reloads, mut asked) = mpsc::channel::<ReloadRequest>(1);
        tokio::task::spawn_local(async move {
            while let Some(answer) = asked.recv().await {
                let _ = answer.send(Ok(Reloaded::default()));
            }
        });
        let service = Rc::new(Service::new(registry, reloads));
        Self {
            service,
            port,
            fake,
        }
    }

    pub async fn call(&self, who: Principal, line: &str) -> Result<Reply> {
        self.service.call(&Caller::new(who).0, &request(line)).await
    }
}

pub fn request(line: &str) -> Request {
    match parse(line).unwrap() {
        Parsed::Invocation(invocation) => invocation.request,
        Parsed::Text(text) => panic!("{text}"),
    }
}

pub fn user(name: &str) -> Principal {
    let who = Principal::remote(Via::Ssh, "10.0.0.7:5000".parse().unwrap());
    let key = Box::new(KEY.parse().unwrap());
    who.claiming(name).proven(Proof::Key(key))
}
