//! Users, groups and their rights.

use std::time::SystemTime;

use crate::proto::authorized_keys::SshKey;

/// Patterns of port names. An exclusion holds within its own list, wherever in it it stands.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Globs {
    pub included: Vec<glob::Pattern>,
    pub excluded: Vec<glob::Pattern>,
}

impl Globs {
    pub fn matches(&self, port: &str) -> bool {
        self.included.iter().any(|glob| glob.matches(port)) && !self.excludes(port)
    }

    pub fn excludes(&self, port: &str) -> bool {
        self.excluded.iter().any(|glob| glob.matches(port))
    }
}

/// A right on ports, as a user or a group is given it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    Read,
    Write,
    Break,
    Control,
    Manage,
    Power,
}

impl Grant {
    pub const ALL: [Self; 6] = [
        Self::Read,
        Self::Write,
        Self::Break,
        Self::Control,
        Self::Manage,
        Self::Power,
    ];

    pub fn key(self) -> &'static str {
        ["read", "write", "break", "control", "manage", "power"][self as usize]
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rights {
    /// In the order of `Grant::ALL`.
    pub lists: [Globs; 6],
    pub admin: bool,
}

impl Rights {
    pub fn list(&self, grant: Grant) -> &Globs {
        &self.lists[grant as usize]
    }

    /// Each other right implies `read`.
    pub fn give(&self, grant: Grant, port: &str) -> bool {
        match grant {
            Grant::Read => self.lists.iter().any(|list| list.matches(port)),
            _ => self.list(grant).matches(port),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct User {
    /// An argon2 hash in PHC form.
    pub password_hash: Option<String>,
    pub central_password: bool,
    pub ssh_keys: Vec<SshKey>,
    pub token_hashes: Vec<[u8; 32]>,
    pub expires: Option<SystemTime>,
    pub rights: Rights,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Group {
    pub members: Vec<String>,
    pub system_group: Option<String>,
    pub principals: Vec<String>,
    pub rights: Rights,
}
