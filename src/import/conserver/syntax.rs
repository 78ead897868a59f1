//! Splits a `conserver.cf` into blocks of `KIND NAME { KEYWORD VALUE; ... }`.

use std::str::Chars;

use crate::import::source::{File, Files, Place, Setting};

pub struct Block {
    /// The kind of block, with its name as the value.
    pub head: Setting,
    pub settings: Vec<Setting>,
}

pub fn parse(file: &File, files: &mut Files) -> Result<Vec<Block>, String> {
    let mut parser = Parser::default();
    parser.file(file, files)?;
    match (parser.open, parser.phrase.start) {
        (Some(block), _) => Err(block.head.place.says("this block has no closing `}`")),
        (None, Some(start)) => Err(start.says("a `{` is missing after this")),
        (None, None) => Ok(parser.blocks),
    }
}

/// A keyword and its value, which runs to the next `{`, `;` or `}`.
#[derive(Default)]
struct Phrase {
    start: Option<Place>,
    keyword: String,
    value: Option<String>,
    /// White space that counts only if more of the value follows.
    gap: String,
}

impl Phrase {
    fn begin(&mut self, at: Place) -> &mut String {
        self.start.get_or_insert(at);
        let Some(value) = &mut self.value else {
            return &mut self.keyword;
        };
        if !value.is_empty() {
            value.push_str(&self.gap);
        }
        self.gap.clear();
        value
    }

    fn space(&mut self, c: char) {
        if self.start.is_some() {
            self.value.get_or_insert_default();
            self.gap.push(c);
        }
    }

    fn end(&mut self) -> Option<Setting> {
        let Self {
            start,
            keyword,
            value,
            ..
        } = std::mem::take(self);
        Some(Setting::new(&start?, &keyword, &value.unwrap_or_default()))
    }
}

#[derive(Default)]
struct Parser {
    blocks: Vec<Block>,
    open: Option<Block>,
    phrase: Phrase,
}

impl Parser {
    /// An included file continues wherever its `#include` stands, even inside a block.
    fn file(&mut self, file: &File, files: &mut Files) -> Result<(), String> {
        let mut chars = file.text.chars();
        let mut line = 1;
        let mut at_line_start = true;
        while let Some(c) = chars.next() {
            let at = file.place(line);
            match c {
                '#' => {
                    let rest = chars.as_str();
                    let comment = rest.split('\n').next().unwrap_or_default();
                    chars = rest.strip_prefix(comment).unwrap_or_default().chars();
                    if let Some(name) = comment.strip_prefix("include")
                        && at_line_start
                        && name.starts_with(char::is_whitespace)
                    {
                        let included = files.include(file, &at, name.trim())?;
                        self.file(&included, files)?;
                    }
                }
                '"' | '\\' => {
                    let text = match c {
                        '"' => quoted(&mut chars)
                            .ok_or_else(|| at.says("this quote is never closed"))?,
                        _ => chars.next().into_iter().collect(),
                    };
                    line += text.matches('\n').count();
                    self.phrase.begin(at).push_str(&text);
                }
                '{' | ';' | '}' => {
                    files.spend(&at, 0)?;
                    self.token(c, &at)?;
                }
                _ if c.is_whitespace() => self.phrase.space(c),
                _ => self.phrase.begin(at).push(c),
            }
            at_line_start = c == '\n';
            line += usize::from(at_line_start);
        }
        Ok(())
    }

    fn token(&mut self, token: char, at: &Place) -> Result<(), String> {
        match (token, &mut self.open, self.phrase.end()) {
            ('{', None, Some(head)) => {
                self.open = Some(Block {
                    head,
                    settings: Vec::new(),
                })
            }
            (';' | '}', Some(block), setting) => {
                block.settings.extend(setting);
                if token == '}' {
                    self.blocks.extend(self.open.take());
                }
            }
            (';', None, None) => {}
            _ => {
                return Err(at.says(format!(
                    "`{token}` is out of place: a block reads `KIND NAME {{ KEYWORD VALUE; }}` (is a brace missing above?)"
                )));
            }
        }
        Ok(())
    }
}

/// The text up to the closing quote. Only `\"` is an escape there.
fn quoted(chars: &mut Chars) -> Option<String> {
    let mut text = String::new();
    loop {
        match chars.next()? {
            '"' => return Some(text),
            '\\' if chars.as_str().starts_with('"') => text.extend(chars.next()),
            c => text.push(c),
        }
    }
}
