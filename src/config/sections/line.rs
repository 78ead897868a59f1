//! Reads the line's settings, of a port or of one of its listeners.

use crate::config::keys::BAUD;
use crate::config::kit::{Problem, Table, Value};
use crate::config::words;
use crate::line::{Change, Flow, Format};

/// What the table says of `baud`, `format` and `flow`.
pub fn read(table: &Table<'_>) -> Change {
    let format = table.read("format", |value| {
        let format = value.text()?.trim().parse::<Format>();
        format.map_err(|error| value.problem(error))
    });
    Change {
        baud: table.read("baud", baud),
        flow: table.read("flow", |value| {
            let flow = value.or_off(|value| value.word(words::FLOW))?;
            Ok(flow.unwrap_or(Flow::None))
        }),
        ..format.map(Change::from).unwrap_or_default()
    }
}

fn baud(value: Value<'_>) -> Result<u32, Problem> {
    const USUAL: [u32; 9] = [
        1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 921_600,
    ];
    let baud = value
        .number(BAUD)
        .map_err(|problem| match value.raw.is_str() {
            true => {
                problem.hint("write the rate as a bare number, and the rest as format = \"8N1\"")
            }
            false => problem,
        })?;
    // 1152000 is a rate in its own right.
    let is_a_zero_off =
        |&usual: &u32| baud == usual / 10 || (baud == usual * 10 && baud != 1_152_000);
    if let Some(usual) = USUAL.into_iter().find(is_a_zero_off) {
        let problem = value.problem(format!("{baud} baud is an unusual rate"));
        value
            .findings
            .warn(problem.hint(format!("did you mean {usual}?")));
    }
    Ok(baud)
}
