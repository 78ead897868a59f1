//! Says each note once, with the names of all the ports that it is about.

use std::collections::HashMap;

use super::plan::Plan;
use super::source::Note;

pub struct Line {
    /// `FILE:LINE: TEXT (ports A, B)`, safe to print.
    pub text: String,
    /// The index of its port, if it is about exactly one.
    pub port: Option<usize>,
}

/// In the order of their first mention, whose place each keeps.
pub fn gather(plan: &Plan) -> Vec<Line> {
    let loose = plan
        .notes
        .iter()
        .map(|note| (note, note.about.as_deref(), None));
    let of_ports = plan.ports.iter().enumerate().flat_map(|(index, port)| {
        let notes = port.notes.iter();
        notes.map(move |note| (note, Some(port.name.as_str()), Some(index)))
    });

    let mut groups: Vec<(&Note, Vec<&str>, Option<usize>)> = Vec::new();
    let mut known = HashMap::new();
    for (note, name, port) in loose.chain(of_ports) {
        // With no name to tell them apart, each line of the old config keeps its own note.
        let place = name
            .is_none()
            .then_some((&note.place.file, note.place.line));
        let index = *known.entry((&note.text, place)).or_insert(groups.len());
        match groups.get_mut(index) {
            None => groups.push((note, Vec::from_iter(name), port)),
            Some((_, names, only)) if names.last() != name.as_ref() => {
                names.extend(name);
                *only = None;
            }
            Some(_) => {}
        }
    }
    let line = |(note, names, port): (&Note, Vec<&str>, _)| {
        let about = match names.as_slice() {
            [] => String::new(),
            [one] => format!(" (port {one})"),
            many => format!(" (ports {})", many.join(", ")),
        };
        let text = note.place.says(&note.text) + &about;
        Line { text, port }
    };
    groups.into_iter().map(line).collect()
}
