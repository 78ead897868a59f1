//! The OpenAPI document. Its commands come from `operations`, and its schemas from the replies' types.

use std::sync::LazyLock;

use hyper::Method;
use serde_json::{Map, Value, json};
use utoipa::openapi::path::ParameterIn;
use utoipa::openapi::{RefOr, Schema};
use utoipa::{IntoParams, ToSchema};

use super::answer::{self, JSON, Outcome, encode};
use super::commands::{CAST, LINES_OF_JSON};
use super::console;
use super::events::{EVENT_STREAM, PortEvent};
use super::identity::{Credentials, Identity};
use super::operations::{Argument, Form, OPERATIONS, Operation};
use crate::error::Error;
use crate::service::{self, Reply};

pub const BASE: &str = "/api/v1";

/// The schemas that the document has referred to so far.
#[derive(Default)]
struct Schemas(Vec<(String, RefOr<Schema>)>);

impl Schemas {
    fn of<T: ToSchema>(&mut self) -> Value {
        T::schemas(&mut self.0);
        self.0.push((T::name().into(), T::schema()));
        json!({"$ref": format!("#/components/schemas/{}", T::name())})
    }

    /// That of whatever this kind of reply holds.
    fn of_reply<T: ToSchema>(&mut self, _: fn(T) -> Reply) -> Value {
        self.of::<T>()
    }

    fn of_each_port<T: ToSchema>(&mut self, _: fn(Vec<T>) -> Reply) -> Value {
        for_each_port(self.of::<T>())
    }
}

pub async fn document() -> Outcome {
    static TEXT: LazyLock<String> = LazyLock::new(|| encode(&describe()));
    Ok(answer::whole(
        JSON,
        service::compute(|| TEXT.as_str()).await?,
    ))
}

fn describe() -> Value {
    let schemas = &mut Schemas::default();
    let mut paths = own_routes(schemas);
    for operation in OPERATIONS.iter() {
        paths[&operation.path][operation.method.as_str().to_lowercase()] =
            command(operation, schemas);
    }
    let failure =
        json!({"description": "It failed", "content": content(JSON, schemas.of::<Error>())});
    let schemas = Map::from_iter(schemas.0.drain(..).map(|(name, it)| (name, json!(it))));
    json!({
        "openapi": "3.1.0",
        "info": {"title": "rackline", "version": env!("CARGO_PKG_VERSION")},
        "servers": [{"url": BASE}],
        "security": [{"token": []}, {"password": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "responses": {"Failure": failure},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "password": {"type": "http", "scheme": "basic"},
            },
        },
    })
}

fn for_each_port(entry: Value) -> Value {
    let ports = json!({"type": "array", "items": entry});
    json!({"type": "object", "required": ["ports"], "properties": {"ports": ports}})
}

fn content(content_type: &str, schema: Value) -> Value {
    json!({content_type: {"schema": schema}})
}

fn entry(id: &str, summary: &str, success: Value) -> Value {
    json!({
        "operationId": id,
        "summary": summary,
        "responses": {
            "200": {"description": "It was done", "content": success},
            "default": {"$ref": "#/components/responses/Failure"},
        },
    })
}

fn port_parameter() -> Value {
    json!({
        "name": "port",
        "in": "path",
        "required": true,
        "description": "A port's name, or a glob where the command takes one",
        "schema": {"type": "string"},
    })
}

fn own_routes(schemas: &mut Schemas) -> Value {
    let identity = content(JSON, schemas.of::<Identity>());
    let identity = |id, summary| entry(id, summary, identity.clone());
    let mut log_in = identity("log_in", "Get a cookie for a password or a token");
    log_in["requestBody"] =
        json!({"required": true, "content": content(JSON, schemas.of::<Credentials>())});
    log_in["security"] = json!([]);

    let summary = "Server-sent events; each has this as its data";
    let mut events = entry(
        "events",
        summary,
        content(EVENT_STREAM, schemas.of::<PortEvent>()),
    );
    events["parameters"] = json!([{"name": "ports", "in": "query", "schema": {"type": "string"}}]);

    let mut connect = entry("connect", "Attach to a port, over a WebSocket", Value::Null);
    connect["responses"] = json!({
        "101": {"description": "Binary frames are the console's bytes, and text frames are JSON"},
        "default": connect["responses"]["default"],
    });
    let options = console::Options::into_params(|| Some(ParameterIn::Query));
    connect["parameters"] = options
        .iter()
        .map(|it| json!(it))
        .chain([port_parameter()])
        .collect();

    let mut itself = entry(
        "describe",
        "This document",
        content(JSON, json!({"type": "object"})),
    );
    itself["security"] = json!([]);
    json!({
        "/session": {
            "get": identity("identify", "Tell who is logged in"),
            "post": log_in,
            "delete": identity("log_out", "End the cookie"),
        },
        "/events": {"get": events},
        "/ports/{port}/console": {"get": connect},
        "/openapi.json": {"get": itself},
    })
}

fn reply(command: &str, schemas: &mut Schemas) -> Value {
    let text = json!({"type": "string"});
    let schema = match command {
        "log" => return content("text/plain", text),
        "search" => return content(LINES_OF_JSON, text),
        "cast" => return content(CAST, text),
        "status" => schemas.of_reply(|status| Reply::Status(Box::new(status))),
        "list" => for_each_port(json!({"type": "object"})),
        "screen" => schemas.of_reply(Reply::Screen),
        "reload" => schemas.of_reply(Reply::Reloaded),
        "send" => schemas.of_each_port(Reply::Answers),
        "probe" => schemas.of_each_port(|probed| Reply::Probed { probed }),
        _ => schemas.of_each_port(Reply::Outcomes),
    };
    content(JSON, schema)
}

fn argument_schema(argument: &Argument) -> Value {
    let mut schema = match &argument.form {
        Form::Switch(given) => json!({"type": "boolean", "default": !given}),
        Form::Level => json!({"type": "boolean"}),
        Form::Number => json!({"type": "integer", "minimum": 0}),
        Form::Choice(words) => json!({"type": "string", "enum": words}),
        Form::Text => json!({"type": "string"}),
    };
    // The help is that of the option, which says the opposite of its field or takes a unit.
    schema["description"] = match (&argument.form, argument.name.ends_with("_ms")) {
        (Form::Switch(false), _) => format!("If false: {}", argument.help),
        (_, true) => format!(
            "{}, in milliseconds",
            argument.help.split(':').next().unwrap_or_default()
        ),
        _ => argument.help.clone(),
    }
    .into();
    schema
}

fn command(operation: &Operation, schemas: &mut Schemas) -> Value {
    let (name, arguments) = (&operation.command, operation.arguments.iter());
    let id = match &*operation.path {
        "/ports/{port}" => "port_status",
        _ => name,
    };
    let mut described = entry(id, &operation.summary, reply(name, schemas));
    let mut parameters = Vec::from_iter(operation.path.contains("{port}").then(port_parameter));
    if operation.method == Method::GET {
        parameters.extend(arguments.map(|it| {
            json!({"name": it.name, "in": "query", "required": it.is_required, "schema": argument_schema(it)})
        }));
        parameters.extend((!["log", "cast"].contains(&id)).then(|| {
            json!({"name": "format", "in": "query", "schema": {"enum": ["json", "text"], "default": "json"}})
        }));
    } else {
        let required = arguments.clone().filter(|it| it.is_required);
        let required = Vec::from_iter(required.map(|it| &it.name));
        let properties = Map::from_iter(arguments.map(|it| (it.name.clone(), argument_schema(it))));
        let body = json!({"type": "object", "required": required, "properties": properties});
        described["requestBody"] =
            json!({"required": !required.is_empty(), "content": content(JSON, body)});
    }
    described["parameters"] = parameters.into();
    described
}
