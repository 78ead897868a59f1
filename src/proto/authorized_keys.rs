//! The `authorized_keys` format of sshd(8), and the lists of addresses in it and in certificates.

use std::net::IpAddr;
use std::time::SystemTime;

use ipnet::IpNet;
use russh::keys::PublicKey;

/// These concern what rackline never offers, or allow what it always does.
const HARMLESS: [&str; 15] = [
    "agent-forwarding",
    "no-agent-forwarding",
    "port-forwarding",
    "no-port-forwarding",
    "x11-forwarding",
    "no-x11-forwarding",
    "user-rc",
    "no-user-rc",
    "permitopen",
    "permitlisten",
    "tunnel",
    "environment",
    "no-touch-required",
    "pty",
    "restrict",
];

#[derive(Clone, Debug, PartialEq)]
pub struct SshKey {
    pub key: PublicKey,
    pub from: Option<Sources>,
    pub expires: Option<SystemTime>,
}

impl From<PublicKey> for SshKey {
    fn from(key: PublicKey) -> Self {
        Self {
            key,
            from: None,
            expires: None,
        }
    }
}

/// Addresses, each with whether it is let in or kept out. Keeping out wins.
#[derive(Clone, Debug, PartialEq)]
pub struct Sources(Vec<(Source, bool)>);

#[derive(Clone, Debug, PartialEq)]
enum Source {
    Network(IpNet),
    Pattern(glob::Pattern),
}

impl Sources {
    /// With `takes_patterns`, it may have `*`, `?` and `!`, as `from=` may.
    pub fn parse(list: &str, takes_patterns: bool) -> Result<Self, String> {
        let entry = |text: &str| {
            let rest = text.strip_prefix('!').filter(|_| takes_patterns);
            let (text, is_let_in) = (rest.unwrap_or(text), rest.is_none());
            let is_numeric = |c: char| {
                ".:*?".contains(c) || c.is_digit(if text.contains(':') { 16 } else { 10 })
            };
            let source = match text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
            {
                Ok(network) => Some(Source::Network(network)),
                Err(_)
                    if takes_patterns
                        && text.contains(['*', '?'])
                        && text.chars().all(is_numeric) =>
                {
                    glob::Pattern::new(&text.to_ascii_lowercase())
                        .ok()
                        .map(Source::Pattern)
                }
                Err(_) => None,
            };
            source.map(|source| (source, is_let_in)).ok_or_else(|| {
                format!("`{text}` is no IP address, and host names are not looked up")
            })
        };
        list.split(',')
            .map(str::trim)
            .map(entry)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn admit(&self, address: IpAddr) -> bool {
        let covers = |(source, _): &&(Source, bool)| match source {
            Source::Network(network) => network.contains(&address),
            Source::Pattern(pattern) => pattern.matches(&address.to_string()),
        };
        let mut verdicts = self
            .0
            .iter()
            .filter(covers)
            .map(|(_, is_let_in)| *is_let_in);
        verdicts.next() == Some(true) && verdicts.all(|is_let_in| is_let_in)
    }
}

/// Each key of a file, or why it cannot be used, with the number of its line.
/// `extra` names options that the caller's kind of file may have as well.
pub fn parse(text: &str, extra: &[&str]) -> Vec<(usize, Result<SshKey, String>)> {
    // Files that were joined with `cat` have a byte order mark in the middle.
    let lines = text
        .lines()
        .map(|line| line.trim_start_matches('\u{feff}').trim());
    let mut lines = (1..).zip(lines);
    let mut keys = Vec::new();
    while let Some((number, line)) = lines.next() {
        if line.starts_with("----") && line.contains("BEGIN") {
            let block = lines.by_ref().map(|(_, line)| line);
            let block = Vec::from_iter(block.take_while(|line| !line.starts_with("----")));
            keys.push((number, exported(line, &block)));
        } else if !line.is_empty() && !line.starts_with('#') {
            keys.push((number, entry(line, extra)));
        }
    }
    keys
}

/// The form of RFC 4716, in which PuTTY saves a public key.
fn exported(heading: &str, block: &[&str]) -> Result<SshKey, String> {
    if heading.contains("PRIVATE") {
        return Err("it is a private key; use its .pub file".into());
    }
    let mut continues = false;
    let body = block.iter().filter(|line| {
        let is_header = continues || line.contains(':');
        continues = is_header && line.ends_with('\\');
        !is_header
    });
    let bytes = data_encoding::BASE64.decode(String::from_iter(body.copied()).as_bytes());
    let key = bytes
        .ok()
        .and_then(|bytes| PublicKey::from_bytes(&bytes).ok());
    key.map(SshKey::from)
        .ok_or_else(|| "it is not an SSH public key".into())
}

fn bare_key(text: &str) -> Option<PublicKey> {
    PublicKey::from_openssh(&Vec::from_iter(text.split_whitespace().take(2)).join(" ")).ok()
}

fn entry(line: &str, extra: &[&str]) -> Result<SshKey, String> {
    if let Some(key) = bare_key(line) {
        return Ok(key.into());
    }
    let (options, rest) = split_options(line);
    let mut key = SshKey::from(bare_key(rest).ok_or("it is not an SSH public key")?);
    let mut has_terminal = true;
    for option in options {
        let (name, value) = option.split_once('=').unwrap_or((&option, ""));
        match &*name.to_ascii_lowercase() {
            "from" if key.from.is_none() => {
                key.from = Some(
                    Sources::parse(value, true).map_err(|why| format!("in its `from`, {why}"))?,
                );
            }
            "expiry-time" => {
                let end = expiry(value)
                    .ok_or("its `expiry-time` is not YYYYMMDD, with HHMM or HHMMSS or neither")?;
                key.expires = Some(key.expires.map_or(end, |earlier| earlier.min(end)));
            }
            name if HARMLESS.contains(&name) || extra.contains(&name) => {
                has_terminal = name == "pty" || (has_terminal && name != "restrict");
            }
            _ => return Err(format!("rackline cannot honour its option `{name}`")),
        }
    }
    match has_terminal {
        true => Ok(key),
        false => {
            Err("rackline cannot honour its option `restrict`, unless `pty` follows that".into())
        }
    }
}

/// The options with their quotes taken off, and the rest of the line.
fn split_options(line: &str) -> (Vec<String>, &str) {
    let (mut options, mut option, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut characters = line.char_indices().peekable();
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' if characters.next_if(|&(_, next)| next == '"').is_some() => option.push('"'),
            '"' => is_quoted = !is_quoted,
            ',' if !is_quoted => options.push(std::mem::take(&mut option)),
            ' ' | '\t' if !is_quoted => {
                options.push(option);
                return (options, &line[at..]);
            }
            _ => option.push(c),
        }
    }
    (options, "")
}

fn expiry(text: &str) -> Option<SystemTime> {
    let digits = text.strip_suffix(['Z', 'z']).unwrap_or(text);
    (matches!(digits.len(), 8 | 12 | 14) && digits.is_ascii()).then_some(())?;
    let d = format!("{digits:0<14}");
    let time = format!(
        "{}-{}-{}T{}:{}:{}Z",
        &d[..4],
        &d[4..6],
        &d[6..8],
        &d[8..10],
        &d[10..12],
        &d[12..]
    );
    humantime::parse_rfc3339(&time).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOB: &str = "AAAAC3NzaC1lZDI1NTE5AAAAIAEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB";

    fn with(options: &str) -> Result<SshKey, String> {
        entry(&format!("{options}\tssh-ed25519  {BLOB} a \"comment"), &[])
    }

    #[test]
    fn an_option_is_honoured_or_harmless_or_refuses_its_key() {
        for options in [
            "",
            "no-X11-forwarding,environment=\"A=b, \\\"c\\\"\"",
            "restrict,pty",
        ] {
            assert!(
                with(options).is_ok_and(|key| key.from.is_none()),
                "{options}"
            );
        }
        for options in [
            "command=\"true\"",
            "restrict",
            "pty,restrict",
            "no-pty",
            "cert-authority",
            "verify-required",
            "principals=\"a\"",
            "novel",
            "from=\"*.example.net\"",
            "from=\"*,!host\"",
            "from=\"::1\",from=\"*\"",
            "expiry-time=\"2027\"",
            "from=\"::1",
        ] {
            assert!(with(options).is_err(), "{options}");
        }
        let end = with("expiry-time=\"202703311230Z\"").unwrap().expires;
        assert_eq!(end, humantime::parse_rfc3339("2027-03-31T12:30:00Z").ok());
    }

    #[test]
    fn an_address_that_is_kept_out_stays_out() {
        let from = with("from=\"10.0.0.0/8,!10.9.*,192.168.1.?,fd00::*\"")
            .unwrap()
            .from
            .unwrap();
        let verdicts = [
            "10.1.1.1",
            "10.9.1.1",
            "192.168.1.7",
            "192.168.1.77",
            "fd00::5",
            "::1",
        ];
        let verdicts = verdicts.map(|address| from.admit(address.parse().unwrap()));
        assert_eq!(verdicts, [true, false, true, false, true, false]);
    }

    #[test]
    fn a_file_may_have_comments_exported_keys_and_mistakes() {
        let (start, end) = BLOB.split_at(40);
        let text = format!(
            "# mine\r\n\r\n---- BEGIN SSH2 PUBLIC KEY ----\nComment: \"a\\\nb\"\n{start}\n{end}\n---- END SSH2 PUBLIC KEY ----\n\
             nonsense\n  ssh-ed25519 {BLOB}"
        );
        let found = Vec::from_iter(
            parse(&text, &[])
                .into_iter()
                .map(|(line, key)| (line, key.is_ok())),
        );
        assert_eq!(found, [(3, true), (9, false), (10, true)]);
    }
}
