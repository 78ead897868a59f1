//! The rows of the report, and the peer that rackline is compared with in each.

use crate::work::Work;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Figure {
    Echo,
    EchoP99,
    Rate,
    Cpu,
    Memory,
    Wakeups,
    Carried,
    Listening,
    Working,
    Ports,
    Slowdown,
    Hold,
    TimesGrep,
    MemoryBefore,
    MemoryGrowth,
    MemoryEach,
    Lost,
    Logins,
}

pub type Figures = Vec<(Figure, f64)>;

#[derive(Clone, Copy)]
pub enum Source {
    Measured(Work, Figure),
    /// The figure with 480 busy ports, divided by that with 48.
    Growth(Figure),
}

#[derive(Clone, Copy)]
pub enum Peer {
    Lowest,
    Highest,
    /// The only one that logs too.
    Conserver,
}

pub type Row = (&'static str, Source, Option<Peer>);

#[rustfmt::skip]
pub const TABLES: [(&str, &[Row]); 6] = {
    use {Figure::*, Peer::*, Source::*};
    [
        ("Speed", &[
            ("keystroke echo, median, µs", Measured(Work::Echo, Echo), Some(Lowest)),
            ("device to client, MB/s", Measured(Work::Down, Rate), Some(Highest)),
            ("client to device, MB/s", Measured(Work::Up, Rate), Some(Highest)),
            ("48 busy ports, CPU %", Measured(Work::Busy48, Cpu), Some(Lowest)),
            ("480 busy ports, CPU %", Measured(Work::Busy480, Cpu), Some(Lowest)),
            ("480 busy ports, echo p99, µs", Measured(Work::Busy480, EchoP99), Some(Lowest)),
            ("480 busy ports, memory (PSS), MB", Measured(Work::Busy480, Memory), Some(Conserver)),
        ]),
        ("Scale", &[
            ("48 busy ports, memory (PSS), MB", Measured(Work::Busy48, Memory), None),
            ("48 busy ports, wake-ups/s", Measured(Work::Busy48, Wakeups), None),
            ("480 busy ports, wake-ups/s", Measured(Work::Busy480, Wakeups), None),
            ("480 busy ports, echo median, µs", Measured(Work::Busy480, Echo), None),
            ("480 busy ports, load carried, %", Measured(Work::Busy480, Carried), None),
            ("48 to 480 ports, growth of CPU, ×", Growth(Cpu), None),
            ("48 to 480 ports, growth of memory, ×", Growth(Memory), None),
            ("480 ports, start to listening, ms", Measured(Work::Start, Listening), None),
            ("480 ports, start to carrying data, ms", Measured(Work::Start, Working), None),
            ("2,000 quiet ports, working", Measured(Work::Quiet, Ports), None),
            ("2,000 quiet ports, memory (PSS), MB", Measured(Work::Quiet, Memory), None),
            ("2,000 quiet ports, echo median, µs", Measured(Work::Quiet, Echo), None),
            ("48 quiet ports, wake-ups/s", Measured(Work::Idle, Wakeups), None),
        ]),
        ("Large sites", &[
            ("2,000 ports, memory (PSS) before a burst of 200 KB on each, MB", Measured(Work::Burst, MemoryBefore), None),
            ("2,000 ports, memory 10 s after that burst, MB", Measured(Work::Burst, Memory), None),
            ("2,000 ports, memory after over memory before, ×", Measured(Work::Burst, MemoryGrowth), None),
            ("480 ports with 20 shared triggers and one of their own each, memory, MB", Measured(Work::Triggers, Memory), None),
            ("gateway with 10,000 remote ports, start to all up, ms", Measured(Work::Gateway, Working), None),
            ("that gateway, ports with a log", Measured(Work::Gateway, Ports), None),
            ("that gateway with a tenth busy, memory, MB", Measured(Work::Gateway, Memory), None),
            ("that gateway, memory for each port, KB", Measured(Work::Gateway, MemoryEach), None),
            ("that gateway, CPU %", Measured(Work::Gateway, Cpu), None),
            ("that gateway, load carried, %", Measured(Work::Gateway, Carried), None),
            ("that gateway, bytes lost", Measured(Work::Gateway, Lost), None),
            ("480 BMC consoles, start to all up, ms", Measured(Work::Bmc, Working), None),
            ("480 BMC consoles, most logins begun within 100 ms", Measured(Work::Bmc, Logins), None),
            ("480 BMC consoles, memory for each, KB", Measured(Work::Bmc, MemoryEach), None),
        ]),
        ("Echo beside another port", &[
            ("that floods, µs", Measured(Work::Flood, Echo), None),
            ("that floods, × echo alone", Measured(Work::Flood, Slowdown), None),
            ("with 16 viewers, × echo alone", Measured(Work::Viewers, Slowdown), None),
            ("in BREAK, × echo alone", Measured(Work::Break, Slowdown), None),
            ("length of that BREAK on a PTY, ms", Measured(Work::Break, Hold), None),
        ]),
        ("SSH", &[
            ("keystroke echo, median, µs", Measured(Work::SshEcho, Echo), Some(Lowest)),
            ("device to client, MB/s", Measured(Work::SshDown, Rate), Some(Highest)),
            ("client to device, MB/s", Measured(Work::SshUp, Rate), Some(Highest)),
        ]),
        ("Search", &[
            ("1 GB of logs, × grep -c", Measured(Work::Search, TimesGrep), None),
            ("its most memory (RSS), MB", Measured(Work::Search, Memory), None),
            ("echo beside it, × echo alone", Measured(Work::Search, Slowdown), None),
        ]),
    ]
};
