//! Takes the passwords out of the command line of a console's program.

use std::sync::LazyLock;

use regex_automata::meta::Regex;

use super::device::Passwords;
use super::plan::Port;
use super::source::Place;

/// Where a program finds a password file. rackline finds its own beside the config.
const CONFIG_FOLDER: &str = "/etc/rackline";

/// A command line with no password in it.
pub struct Cleaned {
    pub command: String,
    /// The files that now stand for its passwords.
    files: Vec<String>,
    /// Whether a password was taken out of a program that reads none from a file.
    is_broken: bool,
}

/// Each pattern's groups are the option and the password. The first two programs also take `-f FILE`.
static SECRETS: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let word = r#"((?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^ \t\n;|&'"])+)"#;
    // The rest of one command, whose quotes may hold what would else end it.
    let gap = r#"(?:[ \t](?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^;|&])*?)?[ \t]"#;
    let options = [
        &format!(r"ipmitool{gap}(-P[ \t]*)"),
        r"sshpass[ \t]+(?:-v[ \t]+|-P[ \t]*(?:'[^']*'|\x22[^\x22]*\x22|[^ \t]+)[ \t]+)*(-p[ \t]*)",
        &format!(r"ipmitool{gap}(-[ky][ \t]+)"),
        &format!(r"(?:ipmiconsole|ipmi-console){gap}(-[pk][ \t]*)"),
        r"((?i-u:pass|passwd|password|secret|token)=|--pass(?:word|wd)?[ \t]+)",
    ];
    Regex::new_many(&options.map(|option| format!("{option}{word}"))).ok()
});
const READ_FILES: usize = 2;
/// The search starts over after each, since one program may be given several.
const MAX_SECRETS: usize = 8;

/// Takes the passwords out of a command line, where their options are known.
pub fn clean(command: &str, passwords: &mut Passwords) -> Result<Cleaned, String> {
    let secrets = SECRETS.as_ref().ok_or("its passwords cannot be found")?;
    let mut cleaned = Cleaned {
        command: command.to_owned(),
        files: Vec::new(),
        is_broken: false,
    };
    let mut found = secrets.create_captures();
    for _ in 0..=MAX_SECRETS {
        secrets.captures(&cleaned.command, &mut found);
        let (Some(pattern), Some(option), Some(password)) =
            (found.pattern(), found.get_group(1), found.get_group(2))
        else {
            return Ok(cleaned);
        };
        let word = cleaned.command.get(password.range()).unwrap_or_default();
        // Where the shell would make something else of the word, it is not known where that ends.
        let is_quoted = word.starts_with('\'');
        let unquoted = |quote| word.strip_prefix(quote)?.strip_suffix(quote);
        let inner = unquoted('"').or(unquoted('\'')).unwrap_or(word);
        let is_literal = !inner.contains(['"', '\'']) && (is_quoted || !inner.contains(['$', '`']));
        let replacement = if pattern.as_usize() < READ_FILES && is_literal {
            let file = passwords.file_for(inner);
            let file = format!("{CONFIG_FOLDER}/{file}");
            let option = format!("-f {file}");
            cleaned.files.push(file);
            option
        } else {
            cleaned.is_broken = true;
            "REMOVED".to_owned()
        };
        let whole = option.start..password.end;
        cleaned.command.replace_range(whole, &replacement);
    }
    Err(format!("its command has more than {MAX_SECRETS} passwords"))
}

impl Cleaned {
    /// Says what the operator has to do before the program runs.
    pub fn report(&self, port: &mut Port, at: &Place) {
        port.notes.push(at.note("the program now runs as rackline's user and inside its sandbox; check that it has the files, keys and devices that it needs"));
        port.notes.extend(self.files.iter().map(|file| at.note(format!(
            "the program's password is not copied: put it in {file}, for rackline's user alone to read"
        ))));
        if self.is_broken {
            port.disable(
                at,
                "a password is REMOVED from its command; let the program read it from a file",
            );
        }
    }
}
