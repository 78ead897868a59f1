//! A pretend switch: boot text, a prompt, and a monitor that BREAK drops into.

use std::time::Duration;

use super::pretence::Pretence;
use crate::line::Settings;
use crate::text::{Answer, Prompt, printable};

const BOOT: &str = "\nDemo boot loader 1.0\n\
    Memory test ... 512 MB ok\n\
    Loading system ... done\n\n\
    This is a pretend switch behind a real rackline port. Type \"help\".\n";

const SYSTEM_HELP: &str = "help       this text\n\
    echo TEXT  print TEXT\n\
    line       show the line settings\n\
    reboot     start again\n\
    A BREAK drops into the monitor. In telnet: ^] and then \"send brk\"; or ^T b.\n";

const MONITOR_HELP: &str = "continue   go back to the system\nreboot     start again\n";

/// `#` stands for a number.
const NEWS: [&str; 5] = [
    "%LINK-3-UPDOWN: Ethernet#, link down",
    "%LINK-3-UPDOWN: Ethernet#, link up",
    "%LLDP-5-NEIGHBOR: a new neighbour on Ethernet#",
    "%BGP-5-ADJCHANGE: peer 192.0.2.# is established",
    "%ENV-4-TEMPERATURE: the optic of Ethernet# is warm",
];

/// So that there is something to look at and to search from the start.
const FIRST_NEWS: usize = 10;

pub struct Switch {
    name: String,
    editor: Prompt,
    after_cr: bool,
    in_monitor: bool,
    has_booted: bool,
    /// It prints news until somebody types. This picks the next piece.
    chatter: Option<u32>,
    settings: Settings,
}

impl Switch {
    pub fn new(name: &str, is_chatty: bool) -> Self {
        Self {
            name: name.into(),
            editor: Prompt::new(true, true),
            after_cr: false,
            in_monitor: false,
            has_booted: false,
            chatter: is_chatty.then(|| name.bytes().map(u32::from).sum()),
            settings: Settings::default(),
        }
    }

    fn answer(&mut self, text: &str, out: &mut Vec<u8>) {
        let prompt = match self.in_monitor {
            true => "monitor",
            false => &self.name,
        };
        out.extend(format!("{}{prompt}> ", text.replace('\n', "\r\n")).bytes());
        self.editor = Prompt::new(true, true);
    }

    /// Returns the pause until the next piece.
    fn print_news(&mut self, out: &mut Vec<u8>) -> Option<Duration> {
        let state = self.chatter.as_mut()?;
        *state = state.wrapping_mul(2_654_435_761).wrapping_add(1);
        let [news, number, pause, _] = state.to_be_bytes();
        let news = NEWS[usize::from(news) % NEWS.len()];
        let line = news.replace('#', &(number % 48 + 1).to_string());
        out.extend(format!("{line}\r\n").bytes());
        Some(Duration::from_millis(300 + u64::from(pause).pow(2) / 4))
    }

    fn run(&mut self, line: &str) -> String {
        let (command, rest) = line.split_once(' ').unwrap_or((line, ""));
        match (self.in_monitor, command) {
            (_, "") => String::new(),
            (false, "help" | "?") => SYSTEM_HELP.into(),
            (false, "echo") => format!("{rest}\n"),
            (false, "line") => format!("{}\n", self.settings),
            (true, "help" | "?") => MONITOR_HELP.into(),
            (true, "continue" | "c") => {
                self.in_monitor = false;
                "Resuming.\n".into()
            }
            (_, "reboot") => {
                self.in_monitor = false;
                BOOT.into()
            }
            _ => format!("{}: unknown command; try \"help\"\n", printable(command)),
        }
    }
}

impl Pretence for Switch {
    fn tick(&mut self, out: &mut Vec<u8>) -> Option<Duration> {
        if !std::mem::replace(&mut self.has_booted, true) {
            self.answer(BOOT, out);
            out.extend(self.chatter.map_or("", |_| "\r\n").bytes());
            for _ in 0..FIRST_NEWS {
                self.print_news(out);
            }
        }
        self.print_news(out)
    }

    fn key(&mut self, byte: u8, out: &mut Vec<u8>) {
        if self.chatter.take().is_some() {
            self.answer("", out);
        }
        if std::mem::replace(&mut self.after_cr, byte == b'\r') && byte == b'\n' {
            return;
        }
        let text = match self.editor.key(byte, out) {
            Some(Answer::Line(line)) => self.run(line.trim()),
            Some(Answer::Cancelled) => String::new(),
            None => return,
        };
        self.answer(&text, out);
    }

    fn on_break(&mut self, out: &mut Vec<u8>) {
        (self.in_monitor, self.chatter) = (true, None);
        let text = "\n*** BREAK: system halted. Type \"continue\" to resume. ***\n";
        self.answer(text, out);
    }

    fn set_line(&mut self, settings: Settings) {
        self.settings = settings;
    }
}
