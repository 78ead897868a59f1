//! YAML as ser2net uses it: keys repeat, their order matters, and anchors are names that span files.

use std::collections::BTreeSet;

use saphyr_parser::{Event, Parser, Span, StrInput};

use crate::import::source::{File, Files, Place};

const MAX_DEPTH: usize = 32;
const PRELUDE_LINES: usize = 2;

pub struct Node {
    pub place: Place,
    pub anchor: Option<String>,
    pub kind: Kind,
}

pub enum Kind {
    Text(String),
    /// Left for the reader to look up, so that no part of the tree is ever copied.
    Alias(String),
    Map(Vec<(Node, Node)>),
    List,
}

/// The root of each document.
pub fn parse(file: &File, files: &mut Files) -> Result<Vec<Node>, String> {
    let text = indented(prelude(file, files)? + &file.text, file, files)?;
    let mut builder = Builder {
        parser: Parser::new_from_str(&text),
        chars: text.chars().collect(),
        file,
        files,
    };
    let mut roots = builder.children(0)?;
    roots.drain(..roots.len().min(1));
    Ok(roots)
}

/// The parser refuses an alias whose anchor is in another file. So a document of our own goes
/// first, with an anchor for everything that looks like an alias.
fn prelude(file: &File, files: &mut Files) -> Result<String, String> {
    let is_foreign = |c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c);
    let names = file
        .text
        .split('*')
        .skip(1)
        .filter_map(|rest| rest.split(is_foreign).next());
    let mut anchors = String::new();
    for name in names
        .filter(|name| !name.is_empty())
        .collect::<BTreeSet<_>>()
    {
        files.spend(&file.place(1), name.len())?;
        anchors += &format!("&{name} x,");
    }
    Ok(format!("--- [{anchors}]\n...\n"))
}

/// ser2net takes a line inside brackets or quotes at any indentation, as in its own example of a
/// rotator, and the parser does not. Indenting such a line changes no value.
fn indented(mut text: String, file: &File, files: &mut Files) -> Result<String, String> {
    let mut last = 0;
    while let Some(error) = Parser::new_from_str(&text).find_map(Result::err) {
        let line = error.marker().line();
        last = match error.info() {
            "invalid indentation" | "invalid indentation in flow construct" => line,
            // This one points to the opening quote, so the lines after that are tried in turn.
            "invalid indentation in quoted scalar" => line.max(last) + 1,
            _ => break,
        };
        files.spend(&file.place(1), text.len())?;
        let before = text.split_inclusive('\n').take(last.saturating_sub(1));
        text.insert_str(before.map(str::len).sum(), "        ");
    }
    Ok(text)
}

struct Builder<'a, 'r> {
    parser: Parser<'a, StrInput<'a>>,
    chars: Vec<char>,
    file: &'a File,
    files: &'a mut Files<'r>,
}

impl Builder<'_, '_> {
    /// The nodes up to the end of the current collection.
    fn children(&mut self, depth: usize) -> Result<Vec<Node>, String> {
        let mut nodes = Vec::new();
        while let Some(next) = self.parser.next_event() {
            let (event, span) = next.map_err(|error| {
                let place = self.place(error.marker().line());
                place.says(format!("this is not valid YAML: {}", error.info()))
            })?;
            let place = self.place(span.start.line());
            self.files.spend(&place, 0)?;
            if depth > MAX_DEPTH {
                return Err(place.says(format!(
                    "the YAML nests more than {MAX_DEPTH} deep, which no ser2net config does"
                )));
            }
            let anchor = match event {
                Event::Scalar(_, _, 1.., _) | Event::MappingStart(1.., _) => {
                    self.name_after('&', span)
                }
                _ => None,
            };
            let kind = match event {
                Event::Scalar(text, ..) => Kind::Text(text.into_owned()),
                Event::Alias(_) => Kind::Alias(self.name_after('*', span).unwrap_or_default()),
                Event::SequenceStart(..) => {
                    self.children(depth + 1)?;
                    Kind::List
                }
                Event::MappingStart(..) => {
                    let mut children = self.children(depth + 1)?.into_iter();
                    Kind::Map(std::iter::from_fn(|| children.next().zip(children.next())).collect())
                }
                Event::SequenceEnd | Event::MappingEnd | Event::StreamEnd => break,
                _ => continue,
            };
            nodes.push(Node {
                place,
                anchor,
                kind,
            });
        }
        Ok(nodes)
    }

    fn place(&self, line: usize) -> Place {
        self.file.place(line.saturating_sub(PRELUDE_LINES).max(1))
    }

    /// Events carry only a number for an anchor or alias, but their span starts at its name.
    fn name_after(&self, sigil: char, span: Span) -> Option<String> {
        let (first, rest) = self.chars.get(span.start.index()..)?.split_first()?;
        let name = rest
            .iter()
            .take_while(|c| !c.is_whitespace() && !",[]{}".contains(**c));
        (*first == sigil).then(|| name.collect())
    }
}
