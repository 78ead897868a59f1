//! The JSON Schema of a config file, for completion and checks in editors.

use serde_json::{Map, Value, json};

use super::keys::{Key, Section, Shape};

pub fn schema() -> Value {
    let definitions: Map<_, _> = Section::ALL
        .into_iter()
        .filter(|section| *section != Section::Root)
        .map(|section| (name(section), table(section)))
        .collect();
    let mut schema = table(Section::Root);
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema["title"] = json!("rackline configuration");
    schema["definitions"] = definitions.into();
    schema
}

fn name(section: Section) -> String {
    format!("{section:?}").to_lowercase()
}

fn table(section: Section) -> Value {
    let property = |Key(name, shape, meaning): &Key| {
        let mut property = describe(shape);
        property["description"] = json!(meaning);
        ((*name).to_owned(), property)
    };
    let properties: Map<_, _> = section.keys().map(property).collect();
    json!({ "type": "object", "additionalProperties": false, "properties": properties })
}

fn describe(shape: &Shape) -> Value {
    let off = json!({ "const": false });
    match shape {
        Shape::Bool => json!({ "type": "boolean" }),
        Shape::Text => json!({ "type": "string" }),
        Shape::Like(example) => json!({ "type": "string", "examples": [example] }),
        Shape::Number(range) => {
            json!({ "type": "integer", "minimum": range.start(), "maximum": range.end() })
        }
        Shape::Word(words) => {
            json!({ "type": "string", "examples": words(), "pattern": in_any_case(&words()) })
        }
        // Draft 7 ignores whatever stands beside a `$ref`, such as a description.
        Shape::Table(section) => {
            json!({ "allOf": [{ "$ref": format!("#/definitions/{}", name(*section)) }] })
        }
        Shape::Named(section) => {
            json!({ "type": "object", "additionalProperties": describe(&Shape::Table(*section)) })
        }
        Shape::Map(item) => json!({ "type": "object", "additionalProperties": describe(item) }),
        Shape::List(item) => json!({ "type": "array", "items": describe(item) }),
        Shape::Several(item) => {
            json!({ "anyOf": [describe(item), describe(&Shape::List(item)), off] })
        }
        Shape::Either(shapes) => json!({ "anyOf": Value::from_iter(shapes.iter().map(describe)) }),
        Shape::OrOff(shape) => json!({ "anyOf": [describe(shape), off] }),
    }
}

/// The regexes of JSON Schema have no flag for letter case.
fn in_any_case(words: &[&str]) -> String {
    let either_case = |c: char| match c.to_ascii_uppercase() {
        upper if upper != c => format!("[{c}{upper}]"),
        _ => c.to_string(),
    };
    let choices: String = words.join("|").chars().map(either_case).collect();
    format!("^({choices})$")
}
