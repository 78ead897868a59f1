//! What stands behind a port, with the old config's passwords replaced by the names of files.

use std::collections::HashMap;

use super::address::bracketed;

pub const IPMI_PORT: u16 = 623;

pub const BMC_KEY: &str = "its BMC asks for a key (Kg), which rackline cannot give";

#[derive(Clone, PartialEq)]
pub enum Device {
    Serial(String),
    Remote {
        scheme: &'static str,
        host: String,
        port: u16,
        tls: Option<Tls>,
    },
    Socket(String),
    Bmc(Bmc),
    Program(Vec<String>),
}

#[derive(Clone, PartialEq)]
pub struct Tls {
    pub ca: String,
    /// The files of our certificate and of its key.
    pub identity: Option<(String, String)>,
}

#[derive(Clone, PartialEq)]
pub struct Bmc {
    pub host: String,
    pub port: u16,
    pub user: String,
    pub password_file: String,
    pub cipher: Option<u8>,
}

impl Bmc {
    pub fn password_note(&self) -> String {
        format!(
            "the BMC's password is not copied: put it in {} beside the config, for rackline's user alone to read",
            self.password_file
        )
    }
}

impl Device {
    pub fn is_program(&self) -> bool {
        matches!(self, Self::Program(_))
    }

    pub fn is_serial(&self) -> bool {
        matches!(self, Self::Serial(_))
    }

    /// Whether rackline sets a baud rate on it.
    pub fn has_line(&self) -> bool {
        self.is_serial() || matches!(self, Self::Remote { scheme, .. } if *scheme == "rfc2217")
    }

    pub fn has_break(&self) -> bool {
        match self {
            Self::Serial(_) | Self::Bmc(_) => true,
            Self::Remote { scheme, .. } => *scheme != "tcp",
            Self::Socket(_) | Self::Program(_) => false,
        }
    }

    /// The value of `device`, or a program's name.
    pub fn name(&self) -> String {
        match self {
            Self::Serial(path) => path.clone(),
            Self::Remote {
                scheme, host, port, ..
            } => format!("{scheme}://{}:{port}", bracketed(host)),
            Self::Socket(path) => format!("unix://{path}"),
            Self::Bmc(bmc) if bmc.port == IPMI_PORT => format!("ipmi://{}", bracketed(&bmc.host)),
            Self::Bmc(bmc) => format!("ipmi://{}:{}", bracketed(&bmc.host), bmc.port),
            Self::Program(argv) => argv.first().cloned().unwrap_or_default(),
        }
    }
}

/// Gives each password of the old config a file, which the operator fills.
#[derive(Default)]
pub struct Passwords(HashMap<String, String>);

impl Passwords {
    pub fn file_for(&mut self, password: &str) -> String {
        let fresh = format!("password-{}", self.0.len() + 1);
        self.0.entry(password.to_owned()).or_insert(fresh).clone()
    }
}
