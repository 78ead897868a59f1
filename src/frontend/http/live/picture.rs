//! A screen for the wall, as runs of text with their colours.

use avt::{Color, Pen};
use serde::Serialize;

use crate::text::{Canvas, Encoding, Screen, Size, Tracker, printable};

/// A tile is small, so the empty part of a large window is cut off, down to this.
const SMALLEST: Size = Size { cols: 80, rows: 24 };

/// A copy of a screen that another thread can read.
pub struct Paint {
    name: String,
    size: Size,
    pub bytes: Vec<u8>,
}

#[derive(Serialize)]
pub struct Picture {
    name: String,
    cols: usize,
    rows: Vec<Vec<Run>>,
}

#[derive(Serialize)]
struct Run {
    text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    front: Option<Colour>,
    #[serde(skip_serializing_if = "Option::is_none")]
    back: Option<Colour>,
    bold: bool,
    inverse: bool,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Colour {
    Indexed(u8),
    Exact(String),
}

impl Paint {
    pub fn of(name: &str, screen: &Screen) -> Self {
        let canvas = Canvas {
            terminal: &Tracker::default(),
            window: None,
            encoding: Encoding::UTF8,
            is_first: false,
            overlay: &[],
        };
        Self {
            name: name.into(),
            size: screen.size(),
            bytes: screen.paint(&canvas),
        }
    }

    pub fn into_picture(self) -> Option<Picture> {
        let mut terminal = avt::Terminal::new(self.size.cols, self.size.rows).ok()?;
        terminal.feed(&*String::from_utf8_lossy(&self.bytes));
        let mut rows = Vec::from_iter(terminal.screen().visible_rows().map(used_cells));
        while rows.len() > SMALLEST.rows && rows.pop_if(|row| row.is_empty()).is_some() {}
        Some(Picture {
            name: self.name,
            cols: rows
                .iter()
                .map(|row| row.len())
                .fold(SMALLEST.cols, usize::max),
            rows: rows.into_iter().map(runs).collect(),
        })
    }
}

fn used_cells(row: &avt::Row) -> &[avt::Cell] {
    let is_used = |cell: &avt::Cell| cell.char() != ' ' || !cell.pen().is_default();
    &row.cells()[..row
        .cells()
        .iter()
        .rposition(is_used)
        .map_or(0, |last| last + 1)]
}

fn runs(cells: &[avt::Cell]) -> Vec<Run> {
    let alike = cells.chunk_by(|a, b| a.pen() == b.pen());
    let run = |cells: &[avt::Cell]| {
        let text = String::from_iter(
            cells
                .iter()
                .filter(|it| it.width() > 0)
                .map(avt::Cell::char),
        );
        Run::new(printable(&text), cells[0].pen())
    };
    alike.map(run).collect()
}

impl Run {
    fn new(text: String, pen: &Pen) -> Self {
        let colour = |colour| match colour {
            Color::Indexed(index) => Colour::Indexed(index),
            Color::RGB(it) => Colour::Exact(format!("#{:02x}{:02x}{:02x}", it.r, it.g, it.b)),
        };
        Self {
            text,
            front: pen.foreground().map(colour),
            back: pen.background().map(colour),
            bold: pen.is_bold(),
            inverse: pen.is_inverse(),
        }
    }
}
