//! Reads ser2net 4's `ser2net.yaml`.

use std::collections::{HashMap, HashSet};

use super::connection::Connection;
use super::strings::Names;
use super::tree::{self, Kind, Node};
use super::{ADVICE, accepter, connector, port};
use crate::import::pattern::is_pattern;
use crate::import::plan::Plan;
use crate::import::source::{File, Files, Place, Setting};

const SECTIONS: [&str; 8] = [
    "admin",
    "connection",
    "default",
    "define",
    "delete_default",
    "include",
    "led",
    "rotator",
];

pub fn recognizes(line: &str) -> bool {
    let section = line.split_once(':').is_some_and(|(key, rest)| {
        let key = key.trim_matches(['"', '\'', ' ', '{']).to_ascii_lowercase();
        SECTIONS.contains(&key.as_str()) && rest.chars().next().is_none_or(char::is_whitespace)
    });
    section || line.starts_with("%YAML")
}

pub fn read(file: &File, files: &mut Files) -> Result<Plan, String> {
    let mut reader = Reader {
        files,
        plan: Plan {
            advice: ADVICE,
            ..Plan::default()
        },
        aliases: HashMap::new(),
        defaults: Vec::new(),
        skipped_include: None,
    };
    reader.file(file)?;
    Ok(reader.plan)
}

struct Reader<'a, 'r> {
    files: &'a mut Files<'r>,
    plan: Plan,
    aliases: HashMap<String, String>,
    /// Each with its class, which is empty for all classes. They hold for what follows them.
    defaults: Vec<(String, Setting)>,
    /// A pattern whose folder is not there, as when the import runs on another host.
    skipped_include: Option<Place>,
}

impl Reader<'_, '_> {
    fn file(&mut self, file: &File) -> Result<(), String> {
        for root in tree::parse(file, self.files)? {
            for (key, value) in entries(&root)? {
                let section = Setting::new(&key.place, &self.text(file, key)?, "");
                let at = &section.place;
                let why = match section.name.as_str() {
                    "admin" => "`rackline status`, `kick` and `set` take its place",
                    "rotator" => "a listener belongs to one port",
                    "led" => {
                        // `led-rx` and `led-tx` refer to it by an alias, which stands for its name.
                        self.aliases
                            .extend(value.anchor.clone().zip(value.anchor.clone()));
                        "rackline drives no LEDs"
                    }
                    "connection" => {
                        let settings = self.settings(file, value)?;
                        self.connection(at, value.anchor.as_deref(), &settings)?;
                        continue;
                    }
                    "default" | "delete_default" => {
                        let settings = self.settings(file, value)?;
                        self.default(&section, &settings)?;
                        continue;
                    }
                    "define" => {
                        self.text(file, value)?;
                        continue;
                    }
                    "include" => {
                        let name = self.text(file, value)?;
                        self.include(file, at, &name)?;
                        continue;
                    }
                    // Such as a `remaddr` that lost its indentation.
                    other => {
                        return Err(at.says(format!(
                            "`{other}` cannot stand at the top level; indent it under its `connection`, or remove it"
                        )));
                    }
                };
                self.plan.notes.push(section.dropped(why));
            }
        }
        Ok(())
    }

    fn include(&mut self, file: &File, at: &Place, name: &str) -> Result<(), String> {
        if !is_pattern(name) {
            let included = self.files.include(file, at, name)?;
            return self.file(&included);
        }
        let paths = self.files.matches(file, at, name)?;
        if paths.is_none() {
            self.skipped_include = Some(at.clone());
        }
        let paths = paths.unwrap_or_default();
        if paths.is_empty() {
            let note = format!("no file matches the pattern {name}");
            self.plan.notes.push(at.note(note));
        }
        for path in paths {
            let included = self.files.include_path(file, at, &path)?;
            self.file(&included)?;
        }
        Ok(())
    }

    /// The text of a node, with `*(alias)` and `*{file}` filled in.
    fn text(&mut self, file: &File, node: &Node) -> Result<String, String> {
        let mut rest = match &node.kind {
            Kind::Text(text) => text.as_str(),
            Kind::Alias(name) => return self.alias(&node.place, name),
            _ => {
                return Err(node
                    .place
                    .says("text is expected here; put it in quotes if it holds `[`, `{` or `: `"));
            }
        };
        let mut out = String::new();
        while let Some((before, after)) = rest.split_once('*') {
            out += before;
            rest = after;
            let Some((open @ ("(" | "{"), inner)) = after.split_at_checked(1) else {
                out.push('*');
                continue;
            };
            if let Some(after) = inner.strip_prefix('*') {
                out.extend(["*", open]);
                rest = after;
                continue;
            }
            let (name, after) = inner
                .split_once(if open == "(" { ')' } else { '}' })
                .ok_or_else(|| {
                    node.place.says(format!(
                        "`*{open}` is not closed; write `*{open}*` for those characters"
                    ))
                })?;
            out += &match open {
                "(" => self.alias(&node.place, name)?,
                _ => self.files.include(file, &node.place, name)?.text,
            };
            rest = after;
        }
        out += rest;
        if let Some(anchor) = &node.anchor {
            self.aliases.insert(anchor.clone(), out.clone());
        }
        Ok(out)
    }

    fn alias(&mut self, at: &Place, name: &str) -> Result<String, String> {
        let text = self.aliases.get(name).ok_or_else(|| {
            at.says(format!(
                "the alias `{name}` stands for no text; put `define: &{name} TEXT` above this line"
            ))
        })?;
        self.files.spend(at, text.len())?;
        Ok(text.clone())
    }

    /// The entries of a section, with those of its `options` among them.
    fn settings(&mut self, file: &File, node: &Node) -> Result<Vec<Setting>, String> {
        let mut settings = Vec::new();
        for (key, value) in entries(node)? {
            let name = self.text(file, key)?;
            if name.eq_ignore_ascii_case("options") {
                settings.append(&mut self.settings(file, value)?);
            } else {
                let setting = Setting::new(&key.place, &name, &self.text(file, value)?);
                settings.push(self.files.copy(&key.place, &setting)?);
            }
        }
        Ok(settings)
    }

    fn default(&mut self, section: &Setting, settings: &[Setting]) -> Result<(), String> {
        let at = &section.place;
        let value_of = |name| last(settings, name).map(|setting| setting.value.as_str());
        let unknown = settings
            .iter()
            .find(|s| !["name", "value", "class"].contains(&s.name.as_str()));
        let (Some(name), None) = (value_of("name"), unknown) else {
            return Err(at.says("a default takes a `name`, and at most a `value` and a `class`"));
        };
        let class = value_of("class").unwrap_or_default().to_ascii_lowercase();
        let new = Setting::new(at, name, value_of("value").unwrap_or_default());
        self.files.spend(at, self.defaults.len())?;
        self.defaults
            .retain(|(old_class, old)| (old_class, &old.name) != (&class, &new.name));
        // With no value, a default goes back to off or empty.
        if section.name == "default" && !new.value.is_empty() {
            if ["", "ser2net", "serialdev", "telnet", "tcp"].contains(&class.as_str()) {
                self.defaults.push((class, new));
            } else {
                self.plan
                    .notes
                    .push(new.dropped(&format!("defaults of the class `{class}` are not applied")));
            }
        }
        Ok(())
    }

    fn connection(
        &mut self,
        at: &Place,
        name: Option<&str>,
        settings: &[Setting],
    ) -> Result<(), String> {
        let (Some(accepter), Some(connector)) =
            (last(settings, "accepter"), last(settings, "connector"))
        else {
            let why = "it needs both an `accepter` and a `connector`";
            self.plan.leave_out(at, name.unwrap_or_default(), why);
            return Ok(());
        };
        let mut connection = Connection::new(at, name.unwrap_or_default());
        let mut inherited = Vec::new();
        for (class, default) in &self.defaults {
            inherited.push((class.as_str(), self.files.copy(at, default)?));
        }
        // A default for one class hides the one for all classes.
        let classed: HashSet<_> = inherited
            .iter()
            .filter(|(class, _)| !class.is_empty())
            .map(|(_, d)| &d.name)
            .collect();
        for (class, default) in &inherited {
            if !class.is_empty() || !classed.contains(&default.name) {
                connection.inherit(default);
            }
        }

        let (place, passwords) = (&connector.place, &mut self.plan.passwords);
        let shown = match connector::read(&mut connection, place, &connector.value, passwords) {
            Ok(shown) => shown,
            Err(why) => {
                self.plan.leave_out(place, &connection.port.name, &why);
                return Ok(());
            }
        };
        let listening = accepter::read(&mut connection, &accepter.place, &accepter.value);
        for setting in settings {
            if !["accepter", "connector"].contains(&setting.name.as_str()) {
                connection.set(setting);
            } else if !std::ptr::eq(setting, accepter) && !std::ptr::eq(setting, connector) {
                connection.withhold(
                    &setting.place,
                    format!("it has more than one `{}`", setting.name),
                );
            }
        }
        if let Some(include) = &self.skipped_include {
            connection.withhold(
                include,
                "the folder of this `include` is missing, and its files may hold defaults that restrict it",
            );
        }
        // ser2net 4 puts the line's old modes back before it closes the device. They have HUPCL,
        // so DTR falls whatever `hangup-when-done` says.
        connection.port.habits.hangup = connection.port.settings.dtr;
        let names = Names {
            connection: name.unwrap_or_default(),
            accepter: &accepter.value,
            connector: &shown,
        };
        self.plan
            .add(port::finish(connection, listening, &names, self.files)?)
    }
}

fn last<'a>(settings: &'a [Setting], name: &str) -> Option<&'a Setting> {
    settings.iter().rfind(|setting| setting.name == name)
}

fn entries(node: &Node) -> Result<&[(Node, Node)], String> {
    match &node.kind {
        Kind::Map(entries) => Ok(entries),
        Kind::Text(text) if ["", "~"].contains(&text.as_str()) => Ok(&[]),
        _ => Err(node.place.says("lines of `name: value` are expected here")),
    }
}
