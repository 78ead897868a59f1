//! Plays the ISO 2022 part of a VT100, so that DEC line drawing can reach a client as Unicode.

/// DEC Special Graphics, for `_` to `~`.
#[rustfmt::skip]
const GRAPHICS: [char; 32] = [
    ' ', '◆', '▒', '␉', '␌', '␍', '␊', '°', '±', '␤', '␋', '┘', '┐', '┌', '└', '┼',
    '⎺', '⎻', '─', '⎼', '⎽', '├', '┤', '┴', '┬', '│', '≤', '≥', 'π', '≠', '£', '·',
];

/// What a letter stands for in the line drawing set.
pub fn graphic(letter: char) -> char {
    let at = (letter as usize).checked_sub('_' as usize);
    at.and_then(|at| GRAPHICS.get(at).copied())
        .unwrap_or(letter)
}

#[derive(Clone, Copy, Default)]
struct Sets {
    g0_draws: bool,
    g1_draws: bool,
    shifted_out: bool,
}

#[derive(Default)]
pub struct Drawing {
    now: Sets,
    /// Saved with the cursor, by `ESC 7`.
    saved: Sets,
}

impl Drawing {
    pub fn is_on(&self) -> bool {
        if self.now.shifted_out {
            self.now.g1_draws
        } else {
            self.now.g0_draws
        }
    }

    pub fn translate(&self, c: char) -> char {
        if self.is_on() { graphic(c) } else { c }
    }

    /// What puts a terminal's character sets into this state.
    pub fn sequences(&self) -> String {
        let set = |draws| if draws { '0' } else { 'B' };
        let shift = if self.now.shifted_out { "\x0e" } else { "" };
        format!(
            "\x1b({}\x1b){}{shift}",
            set(self.now.g0_draws),
            set(self.now.g1_draws)
        )
    }

    /// Follows SO (`true`) or SI.
    pub fn shift(&mut self, out: bool) {
        self.now.shifted_out = out;
    }

    /// Follows a sequence, given without its ESC.
    pub fn follow(&mut self, sequence: &str) {
        match sequence.as_bytes() {
            [b'(', set @ ..] => self.now.g0_draws = set == b"0",
            [b')', set @ ..] => self.now.g1_draws = set == b"0",
            b"7" => self.saved = self.now,
            b"8" => self.now = self.saved,
            b"c" | b"[!p" => *self = Self::default(),
            _ => {}
        }
    }

    /// Goes back to letters. G1 stays as it is, since a program designates it only once, at its start.
    pub fn stop(&mut self) {
        self.now = Sets {
            g1_draws: self.now.g1_draws,
            ..Sets::default()
        };
        self.saved = self.now;
    }
}

/// Whether an escape sequence designates, invokes or announces a character set.
pub fn is_iso_2022(sequence: &str) -> bool {
    match sequence.as_bytes() {
        [b'#', _] => false,
        [b' '..=b'/', ..] | [b'N' | b'O' | b'n' | b'o' | b'|' | b'}' | b'~'] => true,
        _ => false,
    }
}
