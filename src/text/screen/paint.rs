//! Puts a model's screen on a real terminal, with sequences that every terminal has.

use avt::{Cell, Color, Pen};

use super::model::{Glyph, Screen, Size};
use super::modes::{ORIGIN, Tracker};
use crate::text::prompt::columns;
use crate::text::{Encoding, plain};

/// The terminal that is painted, and what is to stand over its first rows.
pub struct Canvas<'a> {
    pub terminal: &'a Tracker,
    pub window: Option<Size>,
    /// The paint is in this, as if the device had sent it.
    pub encoding: Encoding,
    /// Whether the terminal shows something of its own, which is then scrolled out of the way.
    pub is_first: bool,
    pub overlay: &'a [u8],
}

struct Brush {
    out: Vec<u8>,
    encoding: Encoding,
    pen: Pen,
    draws_lines: bool,
}

impl Screen {
    /// After these bytes, the device's next ones have the same effect on the terminal as on the model.
    pub fn paint(&self, canvas: &Canvas<'_>) -> Vec<u8> {
        let (size, theirs) = (self.size(), &canvas.terminal.modes);
        let window = canvas.window.unwrap_or(size);
        let mut brush = Brush {
            out: Vec::new(),
            encoding: canvas.encoding,
            pen: Pen::default(),
            draws_lines: false,
        };
        match (theirs.alternate_screen, self.modes.alternate_screen) {
            (None, Some(mode)) => brush.put(&format!("\x1b[?{mode}h")),
            (Some(mode), None) => brush.put(&format!("\x1b[?{mode}l")),
            (None, None) if canvas.is_first => {
                brush.put(&"\r\n".repeat(window.rows.min(size.rows)))
            }
            _ => {}
        }
        let painting = theirs.for_painting();
        brush.put(&theirs.switches_to(&painting));
        brush.put("\x1b[?6l\x1b[r\x1b[m\x0f\x1b(B");
        let rows = self.terminal.screen().visible_rows().take(window.rows);
        for (at, row) in rows.enumerate() {
            brush.use_pen(Pen::default());
            brush.put(&format!("\x1b[{};1H\x1b[K", at + 1));
            let cells = &row.cells()[..row.len().min(window.cols)];
            let used = cells
                .iter()
                .rposition(|cell| cell.char() != ' ' || !cell.pen().is_default());
            cells[..used.map_or(0, |last| last + 1)]
                .iter()
                .for_each(|cell| brush.cell(cell));
        }
        brush.use_pen(Pen::default());
        brush.draw_lines(false);
        if window.rows > size.rows {
            brush.put(&format!("\x1b[{};1H\x1b[J", size.rows + 1));
        }
        brush.overlay(canvas.overlay, window);
        brush.put(&painting.switches_to(&self.modes));
        self.paint_cursor(&mut brush);
        brush.put(&self.drawing.sequences());
        brush.put(&self.lexer.unfinished());
        brush.out.extend(&self.partial);
        brush.out
    }

    /// avt does not tell its pens or its saved cursor, so a copy of it is made to show them.
    fn paint_cursor(&self, brush: &mut Brush) {
        let (cursor, Size { cols, rows }) = (self.terminal.cursor(), self.size());
        let Ok(mut copy) = avt::Terminal::new(cols, rows) else {
            return;
        };
        copy.feed(&*self.terminal.dump());
        let mut pen_after = |sequence: &str| {
            copy.feed(sequence);
            let place = copy.cursor();
            copy.feed("\x1b[?6l\x1b[Hx");
            let cell = copy.screen().row(0).and_then(|row| row.cells().first());
            (cell.map(|cell| *cell.pen()).unwrap_or_default(), place)
        };
        let ((pen, _), (saved_pen, saved)) = (pen_after(""), pen_after("\x1b8"));
        if (saved.col, saved.row, saved_pen) != (0, 0, Pen::default()) {
            brush.use_pen(saved_pen);
            brush.put(&format!("\x1b[{};{}H\x1b7", saved.row + 1, saved.col + 1));
        }
        let mut top = 0;
        if let Some((first, last)) = self.modes.margins {
            let last = if last == 0 {
                String::new()
            } else {
                last.to_string()
            };
            brush.put(&format!("\x1b[{first};{last}r"));
            top = usize::from(first - 1) * usize::from(self.modes.is_on(ORIGIN));
        }
        if self.modes.is_on(ORIGIN) {
            brush.put("\x1b[?6h");
        }
        // Only printing the last cell again leaves a terminal about to wrap.
        let row = self
            .terminal
            .screen()
            .row(cursor.row)
            .filter(|_| cursor.col >= cols);
        let last = row.and_then(|row| row.cells().iter().rfind(|cell| cell.width() > 0));
        let col = cursor.col.min(cols) - last.map_or(0, |cell| cell.width().into());
        brush.put(&format!(
            "\x1b[{};{}H",
            cursor.row.saturating_sub(top) + 1,
            col + 1
        ));
        last.inspect(|cell| brush.cell(cell));
        brush.use_pen(pen);
    }
}

impl Brush {
    fn put(&mut self, text: &str) {
        match self.encoding.is_legacy() {
            true => self.out.extend(self.encoding.encode(text)),
            false => self.out.extend(text.bytes()),
        }
    }

    fn cell(&mut self, cell: &Cell) {
        if cell.width() == 0 {
            return;
        }
        self.use_pen(*cell.pen());
        let glyph = Glyph::of(cell.char());
        self.draw_lines(matches!(glyph, Glyph::Drawn(_)));
        match glyph {
            Glyph::Text(c) | Glyph::Drawn(c) if c.is_ascii() => self.out.push(c as u8),
            Glyph::Text(c) | Glyph::Drawn(c) => self.put(c.encode_utf8(&mut [0; 4])),
            Glyph::Raw(byte) => self.out.push(byte),
        }
    }

    fn draw_lines(&mut self, on: bool) {
        if std::mem::replace(&mut self.draws_lines, on) != on {
            self.put(if on { "\x1b(0" } else { "\x1b(B" });
        }
    }

    fn use_pen(&mut self, pen: Pen) {
        if std::mem::replace(&mut self.pen, pen) == pen {
            return;
        }
        let styles = [
            (pen.is_bold(), ";1"),
            (pen.is_faint(), ";2"),
            (pen.is_italic(), ";3"),
            (pen.is_underline(), ";4"),
            (pen.is_blink(), ";5"),
            (pen.is_inverse(), ";7"),
            (pen.is_strikethrough(), ";9"),
        ];
        let styles = String::from_iter(styles.iter().filter(|(on, _)| *on).map(|(_, code)| *code));
        let (front, back) = (colour(pen.foreground(), 30), colour(pen.background(), 40));
        self.put(&format!("\x1b[0{styles}{front}{back}m"));
    }

    /// The newest lines that fit, in reverse video. The last row stays free, so that nothing scrolls.
    fn overlay(&mut self, text: &[u8], window: Size) {
        let (text, mut rows) = (plain(text), 0);
        let fits = |line: &&str| {
            rows += line
                .chars()
                .map(columns)
                .sum::<usize>()
                .div_ceil(window.cols);
            rows < window.rows
        };
        let lines = Vec::from_iter(
            text.lines()
                .rev()
                .filter(|l| !l.is_empty())
                .take_while(fits),
        );
        if !lines.is_empty() {
            self.put("\x1b[H\x1b[?7h\x1b[7m");
            lines
                .iter()
                .rev()
                .for_each(|line| self.put(&format!("{line}\r\n")));
            self.put("\x1b[m\x1b[?7l");
        }
    }
}

/// `base` is 30 for the foreground, and 40 for the background.
fn colour(colour: Option<Color>, base: u8) -> String {
    match colour {
        None => String::new(),
        Some(Color::Indexed(index @ ..8)) => format!(";{}", base + index),
        Some(Color::Indexed(index @ ..16)) => format!(";{}", base + 52 + index),
        Some(Color::Indexed(index)) => format!(";{};5;{index}", base + 8),
        Some(Color::RGB(rgb)) => format!(";{};2;{};{};{}", base + 8, rgb.r, rgb.g, rgb.b),
    }
}
