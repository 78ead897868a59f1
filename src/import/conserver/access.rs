//! Who may reach a conserver console: hosts become `allow`, and named users get rights.
//! Where a rule cannot be copied, the result lets in fewer than before, never more.

use std::collections::{BTreeSet, HashMap};

use ipnet::IpNet;

use super::list::{is_this_host, items, signed};
use super::syntax::Block;
use crate::import::address::{LOOPBACK, addresses_of};
use crate::import::plan::{Port, valid_name};
use crate::import::source::{Files, Note, Place, Setting};

#[derive(Default)]
pub struct Hosts {
    /// Each with whether it lets in. The first that matches decides.
    rules: Vec<(IpNet, bool)>,
    others_allowed: bool,
    /// A rejection could not be copied, so no later rule can be trusted.
    cut_short: bool,
}

impl Hosts {
    pub fn add_rules(&mut self, head: &Setting, settings: &[Setting], notes: &mut Vec<Note>) {
        let here = is_this_host(&head.value);
        if !here {
            notes.push(head.place.note(format!(
                "`access {}` lets no one in unless it is included: it may be for another host; if not, name it `*`",
                head.value
            )));
        }
        for setting in settings {
            let lets_in = match setting.name.as_str() {
                "rejected" => false,
                "allowed" | "trusted" if !here => continue,
                "allowed" => true,
                "trusted" => {
                    notes.push(setting.place.note(
                        "`trusted` hosts are in `allow`, but their users now have to log in",
                    ));
                    true
                }
                _ => {
                    notes.push(setting.dropped("rights are given to each user, in [users.NAME]"));
                    continue;
                }
            };
            for host in items(setting) {
                match networks(host) {
                    Some(_) if self.cut_short => {}
                    Some(nets) => self
                        .rules
                        .extend(nets.into_iter().map(|net| (net, lets_in))),
                    None => {
                        self.cut_short |= !lets_in;
                        let lost = if lets_in {
                            "it is"
                        } else {
                            "it and all later rules are"
                        };
                        notes.push(setting.place.note(format!(
                            "`{host}` is not an address or a network with a prefix length, so {lost} missing from `allow`"
                        )));
                    }
                }
            }
        }
    }

    pub fn configure(&mut self, block: &Block, notes: &mut Vec<Note>) {
        for setting in &block.settings {
            if setting.name == "defaultaccess" {
                let open = ["allowed", "trusted"]
                    .iter()
                    .any(|word| setting.value.eq_ignore_ascii_case(word));
                self.others_allowed = open && is_this_host(&block.head.value);
                if open && !self.others_allowed {
                    notes.push(
                        setting.dropped("its block may be for another host; if not, name it `*`"),
                    );
                }
            } else if setting.name.starts_with("ssl") || setting.name == "passwdfile" {
                notes.push(
                    setting
                        .dropped("use SSH, with a key or a `rackline passwd` hash for each user"),
                );
            } else {
                notes.push(setting.dropped("it is about conserver's own daemon"));
            }
        }
    }

    /// The value of `allow`. With nothing to allow, it holds this host alone.
    pub fn allowed(
        mut self,
        at: &Place,
        files: &mut Files,
        notes: &mut Vec<Note>,
    ) -> Result<Option<Vec<IpNet>>, String> {
        if self.others_allowed && !self.cut_short {
            if self.rules.iter().all(|&(_, lets_in)| lets_in) {
                return Ok(None);
            }
            let everyone =
                LOOPBACK.map(|address| IpNet::new(address, 0).map(|net| (net.trunc(), true)));
            self.rules.extend(everyone.into_iter().flatten());
        }
        // Going from the last rule to the first leaves the first one on top.
        let mut allow = Vec::new();
        for &(net, lets_in) in self.rules.iter().rev() {
            if lets_in {
                allow.push(net);
            } else {
                files.spend(at, size_of_val(allow.as_slice()))?;
                allow = allow
                    .into_iter()
                    .flat_map(|old| subtract(old, net))
                    .collect();
            }
        }
        if allow.is_empty() {
            notes.push(
                at.note("no `access` rule lets an address in, so `allow` holds only this host"),
            );
            allow.extend(LOOPBACK.map(IpNet::from));
        }
        Ok(Some(IpNet::aggregate(&allow)))
    }
}

fn networks(host: &str) -> Option<Vec<IpNet>> {
    match host.parse::<IpNet>() {
        Ok(net) => Some(vec![net.trunc()]),
        // conserver may take `10.0.0.0` for a whole network.
        Err(_) if host.ends_with(".0") => None,
        Err(_) => Some(addresses_of(host)?.into_iter().map(IpNet::from).collect()),
    }
}

fn subtract(net: IpNet, hole: IpNet) -> Vec<IpNet> {
    if hole.contains(&net) {
        Vec::new()
    } else if net.contains(&hole) {
        let halves = net.subnets(net.prefix_len() + 1).into_iter().flatten();
        halves.flat_map(|half| subtract(half, hole)).collect()
    } else {
        vec![net]
    }
}

/// Names, each with whether it is let in. Of two for the same name, the last decides.
type Users = Vec<(String, bool)>;

#[derive(Default)]
pub struct Groups(HashMap<String, Users>);

impl Groups {
    pub fn define(
        &mut self,
        block: &Block,
        files: &mut Files,
        notes: &mut Vec<Note>,
    ) -> Result<(), String> {
        let unknown = block
            .settings
            .iter()
            .filter(|setting| setting.name != "users");
        notes.extend(unknown.map(|setting| setting.dropped("a group has only `users`")));
        let users = self.list("users", &block.settings, files, notes)?;
        self.0.insert(block.head.value.clone(), users);
        Ok(())
    }

    pub fn grant(
        &self,
        port: &mut Port,
        settings: &[Setting],
        files: &mut Files,
    ) -> Result<(), String> {
        let writers = self.list("rw", settings, files, &mut port.notes)?;
        let readers = self.list("ro", settings, files, &mut port.notes)?;
        let names = writers.iter().chain(&readers).map(|(name, _)| name);
        let named: BTreeSet<_> = names.filter(|name| !is_open_ended(name)).collect();
        for user in named {
            files.spend(&port.place, (writers.len() + readers.len()) / 8)?;
            let may_write = admits(&writers, user);
            if valid_name(user) != *user {
                let note = format!(
                    "the user `{user}` is left out: add it under a name of letters, digits, `.`, `_` and `-`"
                );
                port.notes.push(port.place.note(note));
            } else if may_write || admits(&readers, user) {
                port.users.insert(user.clone(), may_write);
            }
        }
        grant_system_groups(port, &readers, false);
        grant_system_groups(port, &writers, true);
        Ok(())
    }

    /// All that the settings called `keyword` list, with groups replaced by their members.
    fn list(
        &self,
        keyword: &str,
        settings: &[Setting],
        files: &mut Files,
        notes: &mut Vec<Note>,
    ) -> Result<Users, String> {
        let mut users = Users::new();
        for setting in settings.iter().filter(|setting| setting.name == keyword) {
            if setting.value.is_empty() {
                users.clear();
            }
            for (name, wanted) in items(setting).map(signed) {
                let alone = vec![(name.to_owned(), true)];
                for (member, included) in self.0.get(name).unwrap_or(&alone) {
                    files.spend(&setting.place, member.len())?;
                    users.push((member.clone(), *included == wanted));
                }
                if name == "*" {
                    notes.push(setting.place.note(format!(
                        "`{keyword} {name}` is not carried over: only a user with a [users.NAME] table has rights"
                    )));
                }
            }
        }
        Ok(users)
    }
}

/// A group cannot make an exception for one of its members, so a list that refuses anyone by name grants to none.
fn grant_system_groups(port: &mut Port, users: &Users, may_write: bool) {
    let has_exception = users.iter().any(|(name, let_in)| !let_in && name != "*");
    for group in users.iter().filter_map(|(name, _)| name.strip_prefix('@')) {
        if has_exception || valid_name(group) != group {
            port.differs(format!(
                "`@{group}` is not carried over: its list refuses someone, or its name is not one for [groups.NAME]"
            ));
        } else {
            port.system_groups.insert(group.to_owned(), may_write);
        }
    }
}

/// Everyone, or a group of the host's.
fn is_open_ended(name: &str) -> bool {
    name == "*" || name.starts_with('@')
}

/// As in conserver, `*` decides only for a user whom nothing else names. The members of a host's
/// group are not known, so one that is refused may hold anybody.
fn admits(users: &Users, user: &str) -> bool {
    let names = |(name, let_in): &&(String, bool)| name == user || name.starts_with('@') && !let_in;
    let everyone = || users.iter().rfind(|(name, _)| name == "*");
    let decisive = users.iter().rfind(names).or_else(everyone);
    decisive.is_some_and(|&(_, let_in)| let_in)
}
