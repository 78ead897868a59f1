//! conserver's break strings, which become `break_send` or sequences, and its `idlestring`.

use std::collections::BTreeMap;
use std::time::Duration;

use super::list::added_up;
use super::syntax::Block;
use crate::import::escape::character;
use crate::import::plan::{Port, Sequence, Step};
use crate::import::source::{Files, Note, Setting};

const USUAL_DELAY: Duration = Duration::from_millis(250);
/// What conserver has in its first slots before it reads a file, with their delays in milliseconds.
const BUILT_IN: [(&str, &str, u64); 4] = [
    ("1", r"\z", 250),
    ("2", r"\r~^b", 250),
    ("3", "#.", 250),
    ("4", r"\r\d~\d^b", 600),
];

struct Slot {
    text: String,
    delay: Duration,
    /// A built-in string is imported only for a console that names it.
    is_written: bool,
}

pub struct Breaks(BTreeMap<String, Slot>);

impl Breaks {
    /// A `break` block holds for every console, wherever it stands.
    pub fn read(blocks: &[Block], notes: &mut Vec<Note>) -> Self {
        let slot = |text: &str, millis, is_written| Slot {
            text: text.to_owned(),
            delay: Duration::from_millis(millis),
            is_written,
        };
        let built_in = BUILT_IN.map(|(name, text, ms)| (name.to_owned(), slot(text, ms, false)));
        let mut slots = BTreeMap::from(built_in);
        for block in blocks.iter().filter(|block| block.head.name == "break") {
            let name = &block.head.value;
            if !matches!(name.as_bytes(), [b'1'..=b'9' | b'a'..=b'z']) {
                notes.push(
                    block
                        .head
                        .dropped("its name is not one of 1 to 9 and a to z"),
                );
                continue;
            }
            let mut new = slot("", 250, true);
            for setting in &block.settings {
                match (setting.name.as_str(), setting.value.parse::<u16>()) {
                    ("string", _) => new.text.clone_from(&setting.value),
                    ("delay", Ok(millis @ 1..=999)) => {
                        new.delay = Duration::from_millis(millis.into())
                    }
                    ("delay", _) => notes.push(setting.dropped("it is not from 1 to 999 ms")),
                    ("confirm", _) => {
                        notes.push(setting.dropped("rackline asks no question before a sequence"))
                    }
                    _ => notes.push(setting.dropped("a break has a `string` and a `delay`")),
                }
            }
            slots.insert(name.clone(), new);
        }
        Self(slots)
    }

    /// `chosen` is the console's `break`, and `settings` hold its `breaklist`.
    pub fn give(
        &self,
        port: &mut Port,
        chosen: Option<&Setting>,
        settings: &[Setting],
        files: &mut Files,
    ) -> Result<(), String> {
        let listed = added_up("breaklist", settings);
        let has = |name: &str| listed.as_ref().is_some_and(|list| list.contains(&name));
        let is_offered = |name: &str| listed.is_none() || has("*") || has(name);
        let usual = chosen.map_or("1", |setting| &setting.value);
        let at = chosen.map_or(&port.place, |setting| &setting.place).clone();

        let mut may_break = false;
        for (name, slot) in self.0.iter().filter(|(name, _)| is_offered(name)) {
            files.spend(&at, slot.text.len() * 16)?;
            let steps = steps(&slot.text, slot.delay);
            may_break |= steps.contains(&Step::Break);
            if steps.is_empty() || steps == [Step::Break] {
                continue;
            }
            let stands_in =
                name == usual && !port.device.has_break() && !steps.contains(&Step::Break);
            if stands_in {
                port.break_send = Some(text_of(&steps));
                if steps.len() == 1 {
                    continue;
                }
                port.notes.push(at.note(format!(
                    "`break_send` has the text of break {name} without its pauses, which the sequence keeps"
                )));
            }
            if slot.is_written || name == usual || has(name) {
                port.notes.push(port.place.note(format!(
                    "break {name} is now `rackline run PORT break-{name}`, for which a user needs the right `control`"
                )));
                let name = format!("break-{name}");
                port.sequences.push(Sequence { name, steps });
            }
        }
        port.habits.refuses_break = !may_break && port.break_send.is_none();
        Ok(())
    }
}

/// `timeout` is `NUMBER[s|m|h]`.
pub fn idle(port: &mut Port, timeout: &Setting, text: Option<&Setting>) {
    let value = timeout.value.to_ascii_lowercase();
    let mut units = [("s", 1), ("m", 60), ("h", 3600), ("", 1)].into_iter();
    let seconds = units.find_map(|(suffix, unit)| {
        let count: u32 = value.strip_suffix(suffix)?.parse().ok()?;
        Some(u64::from(count) * unit)
    });
    let Some(seconds) = seconds else {
        return port.notes.push(timeout.dropped("it is not a time"));
    };
    let steps = steps(text.map_or(r"\n", |text| &text.value), USUAL_DELAY);
    if seconds > 0 && !matches!(steps[..], [Step::Send(_)]) {
        let at = &text.unwrap_or(timeout).place;
        port.notes.push(
            at.note("`idle_send` has the text of `idlestring` without its pauses and BREAKs"),
        );
    }
    let text = text_of(&steps);
    port.idle_send = (seconds > 0 && !text.is_empty()).then_some((text, seconds));
}

fn text_of(steps: &[Step]) -> Vec<u8> {
    let texts = steps.iter().filter_map(|step| match step {
        Step::Send(text) => Some(text),
        Step::Wait(_) | Step::Break => None,
    });
    texts.flatten().copied().collect()
}

/// Reads a string in which `\d` is a pause, `\z` a BREAK, and `^c` a control character.
fn steps(mut rest: &str, delay: Duration) -> Vec<Step> {
    let mut steps = Vec::new();
    loop {
        let mut chars = rest.chars();
        let Some(first) = chars.next() else {
            return steps;
        };
        let escape = chars.as_str();
        let second = ['\\', '^'].contains(&first).then(|| chars.next()).flatten();
        rest = chars.as_str();
        let step = match (first, second, character(escape)) {
            ('\\', Some('d'), _) => Step::Wait(delay),
            ('\\', Some('z'), _) => Step::Break,
            // conserver has no hexadecimal escape.
            ('\\', Some(letter), Some((byte, after))) if letter != 'x' => {
                rest = after;
                Step::Send(vec![byte])
            }
            ('^', Some('?'), _) => Step::Send(vec![0x7f]),
            ('^', Some(letter), _) => Step::Send(vec![letter as u8 & 0x1f]),
            (_, letter, _) => Step::Send(letter.unwrap_or(first).to_string().into_bytes()),
        };
        match (steps.last_mut(), step) {
            (Some(Step::Send(text)), Step::Send(more)) => text.extend(more),
            (_, step) => steps.push(step),
        }
    }
}
