//! Reads an `ipmi://` device and its `ipmi` table.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use super::address::host;
use crate::config::keys::Section;
use crate::config::kit::{Problem, Value};
use crate::config::model::Bmc;

const USUAL_PORT: u16 = 623;
/// IPMI 2.0, table 13-11.
const MAX_USER: usize = 16;

/// What `[defaults]` and a port have said so far.
#[derive(Clone, Default)]
pub struct Login {
    user: Option<String>,
    password_file: Option<PathBuf>,
    cipher: Option<u8>,
    has_errors: bool,
}

impl Login {
    /// Lays an `ipmi` table over this, key by key.
    pub fn apply(&mut self, value: Value<'_>) -> Result<(), Problem> {
        let table = value
            .table(&Section::Ipmi)
            .inspect_err(|_| self.has_errors = true)?;
        table.set("user", &mut self.user, |value| match value.text()? {
            name if name.len() <= MAX_USER => Ok(Some(name.to_owned())),
            _ => Err(value.must_be(format_args!("at most {MAX_USER} bytes"))),
        });
        table.set("password_file", &mut self.password_file, |value| {
            password_file(value).map(Some)
        });
        table.set("cipher", &mut self.cipher, |value| value.or_off(cipher));
        let is_bad = |key, is_set: bool| !is_set && table.get(key).is_some();
        self.has_errors |= is_bad("user", self.user.is_some())
            || is_bad("password_file", self.password_file.is_some());
        Ok(())
    }

    /// `address` is what follows `ipmi://` in `value`.
    pub fn bmc(&self, address: &str, value: Value<'_>) -> Result<Option<Bmc>, Problem> {
        let address = address.trim_end_matches('/');
        let found = host(address).or_else(|| host(&format!("{address}:{USUAL_PORT}")));
        let found = found.ok_or_else(|| {
            let hint = "an IPv6 address goes in brackets, and the login in the `ipmi` table";
            value.must_be("ipmi://HOST or ipmi://HOST:PORT").hint(hint)
        })?;
        match (self.user.clone(), self.password_file.clone()) {
            (Some(user), Some(password_file)) => Ok(Some(Bmc {
                host: found.name,
                port: found.port,
                user,
                password_file,
                cipher: self.cipher,
            })),
            _ if self.has_errors => Ok(None),
            _ => Err(value
                .problem("an ipmi:// device needs a `user` and a `password_file`")
                .hint("add ipmi = { user = \"admin\", password_file = \"bmc.password\" }, here or in [defaults]")),
        }
    }
}

fn password_file(value: Value<'_>) -> Result<PathBuf, Problem> {
    let path = value.path()?;
    let (fault, hint) = match path.metadata() {
        Ok(file) if file.permissions().mode() & 0o004 != 0 => (
            "can be read by others",
            "chmod it to 640, with the daemon's group",
        ),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            ("does not exist", "the port is down until it does")
        }
        _ => return Ok(path),
    };
    let problem = value.problem(format!("the password file {} {fault}", path.display()));
    value.findings.warn(problem.hint(hint));
    Ok(path)
}

fn cipher(value: Value<'_>) -> Result<u8, Problem> {
    match value.as_number() {
        Some(suite @ (3 | 17)) => Ok(suite as u8),
        Some(suite @ (1 | 2)) => {
            let problem =
                value.problem(format!("cipher suite {suite} does not encrypt the console"));
            value
                .findings
                .warn(problem.hint("use 17 or 3 if the BMC has either"));
            Ok(suite as u8)
        }
        _ => Err(value.must_be("17 or 3, or else 2 or 1, which do not encrypt")),
    }
}
