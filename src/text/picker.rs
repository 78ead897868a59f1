//! A numbered list above a prompt. It fits the window, and narrows as one types.

use std::fmt::Write;

use super::prompt::columns;

pub struct Picker {
    prompt: &'static str,
    /// For each entry: the text that is searched, in lower case, and the line that is shown.
    entries: Vec<(String, String)>,
    remark: Option<String>,
    /// The lines that stand above the prompt now, if it has been drawn.
    drawn: Option<Vec<String>>,
}

impl Picker {
    pub fn new(prompt: &'static str, entries: impl Iterator<Item = (String, String)>) -> Self {
        let entries = entries.map(|(key, line)| (key.to_lowercase(), line));
        Self {
            prompt,
            entries: entries.collect(),
            remark: None,
            drawn: None,
        }
    }

    /// After an answer that would not do: has the list drawn anew below, with this above the prompt.
    pub fn remark(&mut self, remark: Option<String>) {
        (self.remark, self.drawn) = (remark, None);
    }

    /// The entry with this number, or else the only one that matches.
    pub fn chosen(&self, answer: &str) -> Option<usize> {
        match (answer.parse::<usize>(), &self.matching(answer)[..]) {
            (Ok(number), _) => number.checked_sub(1).filter(|&at| at < self.entries.len()),
            (Err(_), &[only]) if !answer.is_empty() => Some(only),
            _ => None,
        }
    }

    /// The entry with this number comes first, since Enter would take it.
    fn matching(&self, typed: &str) -> Vec<usize> {
        let typed = typed.trim().to_lowercase();
        let is_numbered = |at: &usize| typed.parse() == Ok(at + 1);
        let has_words = |at: &usize| typed.split(' ').all(|w| self.entries[*at].0.contains(w));
        let all = 0..self.entries.len();
        let by_words = all.clone().filter(|at| !is_numbered(at) && has_words(at));
        all.filter(is_numbered).chain(by_words).collect()
    }

    fn lines(&self, typed: &str, rows: usize) -> Vec<String> {
        let mut matching = self.matching(typed);
        let room = rows
            .saturating_sub(1 + usize::from(self.remark.is_some()))
            .max(2);
        let hidden = match matching.len() > room {
            true => matching.split_off(room - 1).len(),
            false => 0,
        };
        let entries = matching
            .iter()
            .map(|at| format!("{:>3}  {}", at + 1, self.entries[*at].1));
        let more = (hidden > 0).then(|| format!("     and {hidden} more; type to narrow the list"));
        entries.chain(more).chain(self.remark.clone()).collect()
    }

    /// Brings the screen up to date. `out` has the echo of the last keys, which may be all that it takes.
    pub fn draw(&mut self, typed: &[u8], size: Option<(u16, u16)>, out: &mut Vec<u8>) {
        let (cols, rows) = size.map_or((usize::MAX, usize::MAX), |(c, r)| (c.into(), r.into()));
        let text = String::from_utf8_lossy(typed);
        let lines = Vec::from_iter(self.lines(&text, rows).iter().map(|line| cut(line, cols)));
        let mut screen = String::new();
        match &self.drawn {
            // With no size, or a prompt that has wrapped, the way back up is not known.
            Some(drawn) if *drawn == lines || size.is_none() => return,
            Some(_) if self.prompt.len() + typed.len() + 1 >= cols => return,
            Some(drawn) if drawn.is_empty() => screen += "\r\x1b[J",
            Some(drawn) => drop(write!(screen, "\r\x1b[{}A\x1b[J", drawn.len())),
            None => {}
        }
        for line in &lines {
            let _ = write!(screen, "{line}\r\n");
        }
        *out = [screen.as_bytes(), self.prompt.as_bytes(), typed].concat();
        self.drawn = Some(lines);
    }
}

/// The last column stays free, since terminals differ in when they wrap.
fn cut(line: &str, cols: usize) -> String {
    let mut used = 0;
    let fits = |c: &char| {
        used += columns(*c);
        used < cols
    };
    line.chars().take_while(fits).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rack() -> Picker {
        let entry = |n| (format!("Leaf{n}"), format!("leaf{n} {}", "x".repeat(50)));
        Picker::new("port: ", (101..=148).map(entry))
    }

    /// What a terminal of 30 by 6 shows after each of these has been the typed text.
    fn screen(steps: &[&str]) -> Vec<String> {
        let (mut picker, mut terminal) = (rack(), avt::Terminal::new(30, 6).unwrap());
        for typed in steps {
            let mut out = Vec::new();
            picker.draw(typed.as_bytes(), Some((30, 6)), &mut out);
            terminal.feed(&*String::from_utf8(out).unwrap());
        }
        let screen = terminal.screen();
        let row = |at| {
            screen
                .line_at(at)
                .into_iter()
                .flat_map(|line| line.rows())
                .map(avt::Row::text)
                .collect()
        };
        let words = |row: String| Vec::from_iter(row.split_whitespace().take(2)).join(" ");
        (0..6)
            .map(row)
            .map(words)
            .filter(|row| !row.is_empty())
            .collect()
    }

    #[test]
    fn a_long_list_fits_the_window_and_narrows_with_its_numbers_kept() {
        let first = [
            "1 leaf101",
            "2 leaf102",
            "3 leaf103",
            "4 leaf104",
            "and 44",
            "port:",
        ];
        assert_eq!(screen(&[""]), first);
        assert_eq!(screen(&["", "F14", "F147"]), ["47 leaf147", "port: F147"]);
        assert_eq!(screen(&["", "none", ""]), first);
    }

    #[test]
    fn enter_takes_a_number_or_the_only_match() {
        let chosen = ["2", "49", "0", "f148", "f14", ""].map(|answer| rack().chosen(answer));
        assert_eq!(chosen, [Some(1), None, None, Some(47), None, None]);
    }
}
