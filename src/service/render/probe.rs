//! What `probe` found, as config. All but the rates are comments.

use crate::sequence::Finding;
use crate::service::reply::Probed;
use crate::text::printable;

pub fn text(probed: &Probed) -> String {
    let name = &probed.name;
    let verdict = match &probed.finding {
        Finding::Found { baud, prompt } => {
            let key = match name.contains('.') {
                true => format!("\"{name}\""),
                false => name.clone(),
            };
            let shown = match prompt.is_empty() {
                true => "it gave only an empty line".into(),
                false => format!("it shows: {}", printable(prompt)),
            };
            return format!("[ports.{key}]\nbaud = {baud}  # {shown}\n");
        }
        Finding::InUse { by } => {
            return format!("# {name}: in use by {}, and left alone\n", printable(by));
        }
        Finding::Failed { error } => return format!("# {name}: {}\n", printable(error)),
        Finding::Silent if probed.only_listened.is_some() => "silent",
        Finding::Silent => "silent (is the device on, and does the cable need a null modem?)",
        Finding::Garbage => {
            "garbage at every rate (check the format, the ground wire and the voltage)"
        }
    };
    let aside = probed.only_listened.as_ref();
    let aside = aside.map(|why| format!("; nothing was sent: {}", printable(why)));
    format!("# {name}: {verdict}{}\n", aside.unwrap_or_default())
}
