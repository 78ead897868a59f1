//! The commands as HTTP has them. They are read off the command line's parser, and a request
//! becomes a command line, so a new command needs nothing here and its errors are those of SSH.

use std::any::TypeId;
use std::sync::LazyLock;

use clap::{Arg, ArgAction, Command, Subcommand};
use hyper::Method;
use serde_json::{Map, Value};

use crate::error::{Error, Result};
use crate::registry::no_such;
use crate::service::{self, Parsed, Request};

pub struct Operation {
    pub command: String,
    pub summary: String,
    pub method: Method,
    /// `{port}` stands for the command's first argument.
    pub path: String,
    pub arguments: Vec<Argument>,
}

pub struct Argument {
    pub name: String,
    pub help: String,
    pub is_required: bool,
    pub form: Form,
    /// On a command line. It has none if it goes by its place.
    option: Option<String>,
}

pub enum Form {
    /// An option with no value, and the value that giving it means.
    Switch(bool),
    /// `on` or `off`.
    Level,
    Number,
    Choice(Vec<String>),
    Text,
}

pub static OPERATIONS: LazyLock<Vec<Operation>> = LazyLock::new(|| {
    let commands = Request::augment_subcommands(Command::new("rackline"));
    commands.get_subcommands().flat_map(operations).collect()
});

fn operations(command: &Command) -> Vec<Operation> {
    let name = command.get_name();
    let routes = match name {
        // It is the WebSocket.
        "connect" => vec![],
        "status" => vec![
            (Method::GET, "/ports".into()),
            (Method::GET, "/ports/{port}".into()),
        ],
        "list" | "search" => vec![(Method::GET, format!("/{name}"))],
        "screen" | "log" | "cast" => vec![(Method::GET, format!("/ports/{{port}}/{name}"))],
        _ if command.get_positionals().next().is_none() => vec![(Method::POST, format!("/{name}"))],
        _ => vec![(Method::POST, format!("/ports/{{port}}/{name}"))],
    };
    let operation = |(method, path): (Method, String)| {
        let arguments = command.get_arguments().skip(path.contains("{port}").into());
        Operation {
            command: name.into(),
            summary: command
                .get_about()
                .map(ToString::to_string)
                .unwrap_or_default(),
            arguments: arguments.map(Argument::new).collect(),
            method,
            path,
        }
    };
    routes.into_iter().map(operation).collect()
}

impl Argument {
    fn new(arg: &Arg) -> Self {
        let (name, parsed) = (arg.get_id().to_string(), arg.get_value_parser().type_id());
        let numbers = [
            TypeId::of::<u16>(),
            TypeId::of::<u32>(),
            TypeId::of::<u64>(),
            TypeId::of::<usize>(),
        ];
        let choices = Vec::from_iter(
            arg.get_possible_values()
                .iter()
                .map(|it| it.get_name().into()),
        );
        Self {
            help: arg.get_help().map(ToString::to_string).unwrap_or_default(),
            // With no ports named, a request is for all.
            is_required: arg.is_required_set() && name != "ports",
            form: match arg.get_action() {
                ArgAction::SetTrue => Form::Switch(true),
                ArgAction::SetFalse => Form::Switch(false),
                _ if parsed == TypeId::of::<bool>() => Form::Level,
                _ if numbers.iter().any(|number| parsed == *number) => Form::Number,
                _ if !choices.is_empty() => Form::Choice(choices),
                _ => Form::Text,
            },
            option: arg.get_long().map(String::from),
            name,
        }
    }

    /// A name with a unit, such as `timeout_ms`, can also be given as its option, with any unit.
    fn take_from(&self, given: &mut Map<String, Value>) -> Option<Value> {
        let Some(bare) = self.name.strip_suffix("_ms") else {
            return given.remove(&self.name);
        };
        match given.remove(&self.name) {
            Some(Value::Number(millis)) => Some(format!("{millis}ms").into()),
            Some(Value::String(millis)) => Some(format!("{millis}ms").into()),
            other => other.or_else(|| given.remove(bare)),
        }
    }

    fn word(&self, value: Value) -> Result<Option<String>> {
        let wrong = |wanted| Err(Error::invalid(format!("{} must be {wanted}", self.name)));
        let truth = value.as_bool().or_else(|| value.as_str()?.parse().ok());
        let text = match (&self.form, truth, value) {
            (Form::Switch(meant), Some(truth), _) => {
                let option = self.option.as_ref().filter(|_| truth == *meant);
                return Ok(option.map(|option| format!("--{option}")));
            }
            (Form::Level, Some(truth), _) => if truth { "on" } else { "off" }.into(),
            (Form::Switch(_), ..) => return wrong("true or false"),
            (.., Value::String(text)) => text,
            (.., Value::Number(number)) => number.to_string(),
            (Form::Level, ..) => return wrong("true or false"),
            (Form::Number, ..) => return wrong("a number"),
            _ => return wrong("a string"),
        };
        Ok(Some(match &self.option {
            Some(option) => format!("--{option}={text}"),
            None => text,
        }))
    }
}

impl Operation {
    pub fn command_line(
        &self,
        port: Option<String>,
        mut given: Map<String, Value>,
    ) -> Result<String> {
        given.retain(|_, value| !value.is_null());
        let (mut options, mut placed, mut missing) = (Vec::new(), Vec::from_iter(port), None);
        for argument in &self.arguments {
            let word = match argument.take_from(&mut given) {
                Some(value) => argument.word(value)?,
                None if argument.name == "ports" && self.command == "search" => Some("*".into()),
                None => {
                    missing = missing.or(argument.is_required.then_some(&argument.name));
                    None
                }
            };
            match argument.option {
                Some(_) => options.extend(word),
                None => placed.extend(word),
            }
        }
        if let Some(name) = given.keys().next() {
            let known = self.arguments.iter().map(|argument| &*argument.name);
            return Err(Error::invalid(no_such("argument", name, known)).context(&self.command));
        }
        if let Some(name) = missing {
            return Err(Error::invalid(format!(
                "{} needs the argument \"{name}\"",
                self.command
            )));
        }
        let words = [
            std::slice::from_ref(&self.command),
            &options[..],
            &["--".into()],
            &placed,
        ]
        .concat();
        let quoter = shlex::Quoter::new().allow_nul(true);
        quoter
            .join(words.iter().map(String::as_str))
            .map_err(Error::invalid)
    }
}

pub async fn parse(line: &str) -> Result<Request> {
    // The rest of a message is on the usage of a command line.
    let shorten = |error: Error| {
        Error::new(
            error.kind(),
            error.message().split("\n\n").next().unwrap_or_default(),
        )
    };
    match service::parse_off_thread(line).await.map_err(shorten)? {
        Parsed::Invocation(invocation) => Ok(invocation.request),
        Parsed::Text(text) => Err(Error::invalid(text)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn ask(command: &str, given: Value) -> Result<Request> {
        let operation = OPERATIONS.iter().find(|it| it.command == command).unwrap();
        let given = serde_json::from_value(given).unwrap();
        let line = operation.command_line(Some("-p".into()), given)?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        runtime.unwrap().block_on(parse(&line))
    }

    #[test]
    fn every_command_has_a_route() {
        let mut names = service::command_names();
        names.retain(|name| !OPERATIONS.iter().any(|it| it.command == *name));
        assert_eq!(names, ["connect", "help"]);
    }

    #[test]
    fn a_time_is_given_in_milliseconds_or_with_its_unit() {
        let asked =
            |name: &str, value: Value| ask("send", json!({"text": "", name: value})).unwrap();
        assert_eq!(
            asked("timeout_ms", json!(2000)),
            asked("timeout", json!("2s"))
        );
    }

    proptest! {
        #[test]
        fn any_text_stays_one_argument(text in r#"(?s)(.|[-'"\\ #$^\x00\n])*"#) {
            let Request::Send(send) = ask("send", json!({"text": text, "enter": false})).unwrap() else {
                panic!("it is another command");
            };
            prop_assert_eq!((&*send.ports, send.text, send.enter), ("-p", text, false));
        }
    }
}
