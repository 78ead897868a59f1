//! A built-in pretend switch: boot text, a prompt, and a monitor that BREAK drops into.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::task::{Context, Poll};

use super::interface::{Arrival, Capabilities, Device};
use super::opening::{Failure, Opened, Opener};
use crate::config::PortConfig;
use crate::error::Error;
use crate::line::Settings;
use crate::sys::{LocalFuture, Waiter};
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

/// Like a real device, it takes no more input while its output goes unread.
const OUTPUT_LIMIT: usize = 4096;

pub struct DemoOpener;

impl Opener for DemoOpener {
    fn open(&self, _: &PortConfig, _: Settings) -> LocalFuture<'_, Result<Opened, Failure>> {
        Box::pin(async { Ok(Opened::fresh(Rc::new(Demo::new()))) })
    }
}

struct Demo {
    switch: RefCell<Switch>,
    task: Waiter,
}

struct Switch {
    output: Vec<u8>,
    editor: Prompt,
    after_cr: bool,
    in_monitor: bool,
    settings: Settings,
}

impl Demo {
    fn new() -> Self {
        let mut switch = Switch {
            output: Vec::new(),
            editor: Prompt::new(true, true),
            after_cr: false,
            in_monitor: false,
            settings: Settings::default(),
        };
        switch.answer(BOOT);
        Self {
            switch: RefCell::new(switch),
            task: Waiter::default(),
        }
    }
}

impl Switch {
    fn answer(&mut self, text: &str) {
        let prompt = if self.in_monitor {
            "monitor> "
        } else {
            "demo> "
        };
        self.output.extend(text.replace('\n', "\r\n").bytes());
        self.output.extend(prompt.bytes());
        self.editor = Prompt::new(true, true);
    }

    fn key(&mut self, byte: u8) {
        if std::mem::replace(&mut self.after_cr, byte == b'\r') && byte == b'\n' {
            return;
        }
        match self.editor.key(byte, &mut self.output) {
            Some(Answer::Line(line)) => self.run(line.trim()),
            Some(Answer::Cancelled) => self.answer(""),
            None => {}
        }
    }

    fn run(&mut self, line: &str) {
        let (command, rest) = line.split_once(' ').unwrap_or((line, ""));
        let text = match (self.in_monitor, command) {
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
        };
        self.answer(&text);
    }
}

impl Device for Demo {
    fn name(&self) -> String {
        "demo".into()
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::default()
    }

    fn poll_read(
        &self,
        cx: &mut Context<'_>,
        deliver: &mut dyn FnMut(Arrival<'_>),
    ) -> Poll<io::Result<()>> {
        self.task.register(cx);
        let output = std::mem::take(&mut self.switch.borrow_mut().output);
        if output.is_empty() {
            return Poll::Pending;
        }
        deliver(Arrival::Data(&output));
        self.task.wake();
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.task.register(cx);
        let mut switch = self.switch.borrow_mut();
        let mut taken = 0;
        while taken < bytes.len() && switch.output.len() < OUTPUT_LIMIT {
            switch.key(bytes[taken]);
            taken += 1;
        }
        if taken == 0 {
            return Poll::Pending;
        }
        self.task.wake();
        Poll::Ready(Ok(taken))
    }

    fn set_break(&self, on: bool) -> LocalFuture<'_, Result<(), Error>> {
        if !on {
            let mut switch = self.switch.borrow_mut();
            switch.in_monitor = true;
            switch.answer("\n*** BREAK: system halted. Type \"continue\" to resume. ***\n");
            self.task.wake();
        }
        Box::pin(async { Ok(()) })
    }

    fn apply(&self, _: Settings, new: Settings) -> LocalFuture<'_, Result<(), Error>> {
        self.switch.borrow_mut().settings = new;
        Box::pin(async { Ok(()) })
    }
}
