//! The rows of the report, each with the target that rackline must reach.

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
}

#[derive(Clone, Copy)]
pub enum Source {
    Measured(Work, Figure),
    /// The figure with 480 busy ports, divided by that with 48.
    Growth(Figure),
}

/// What a target's number is multiplied by.
#[derive(Clone, Copy)]
pub enum Base {
    BestPeer,
    Conserver,
    One,
}

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64, Base),
    AtLeast(f64, Base),
}

pub type Row = (&'static str, Source, Option<Target>);

#[rustfmt::skip]
pub const TABLES: [(&str, &[Row]); 5] = {
    use {Base::*, Figure::*, Source::*, Target::*};
    [
        ("Speed", &[
            ("keystroke echo, median, µs", Measured(Work::Echo, Echo), Some(AtMost(1.0, BestPeer))),
            ("device to client, MB/s", Measured(Work::Down, Rate), Some(AtLeast(1.2, BestPeer))),
            ("client to device, MB/s", Measured(Work::Up, Rate), Some(AtLeast(1.3, BestPeer))),
            ("48 busy ports, CPU %", Measured(Work::Busy48, Cpu), Some(AtMost(0.75, BestPeer))),
            ("480 busy ports, CPU %", Measured(Work::Busy480, Cpu), Some(AtMost(0.7, BestPeer))),
            ("480 busy ports, echo p99, µs", Measured(Work::Busy480, EchoP99), Some(AtMost(1.0, BestPeer))),
            ("480 busy ports, memory (PSS), MB", Measured(Work::Busy480, Memory), Some(AtMost(0.5, Conserver))),
        ]),
        ("Scale", &[
            ("48 busy ports, memory (PSS), MB", Measured(Work::Busy48, Memory), None),
            ("48 busy ports, wake-ups/s", Measured(Work::Busy48, Wakeups), None),
            ("480 busy ports, wake-ups/s", Measured(Work::Busy480, Wakeups), None),
            ("480 busy ports, echo median, µs", Measured(Work::Busy480, Echo), None),
            ("480 busy ports, load carried, %", Measured(Work::Busy480, Carried), Some(AtLeast(99.0, One))),
            ("48 to 480 ports, growth of CPU, ×", Growth(Cpu), Some(AtMost(10.0, One))),
            ("48 to 480 ports, growth of memory, ×", Growth(Memory), Some(AtMost(10.0, One))),
            ("480 ports, start to listening, ms", Measured(Work::Start, Listening), Some(AtMost(1000.0, One))),
            ("480 ports, start to carrying data, ms", Measured(Work::Start, Working), None),
            ("2,000 quiet ports, working", Measured(Work::Quiet, Ports), Some(AtLeast(2000.0, One))),
            ("2,000 quiet ports, memory (PSS), MB", Measured(Work::Quiet, Memory), None),
            ("2,000 quiet ports, echo median, µs", Measured(Work::Quiet, Echo), None),
            ("48 quiet ports, wake-ups/s", Measured(Work::Idle, Wakeups), Some(AtMost(0.0, One))),
        ]),
        ("Echo beside another port", &[
            ("that floods, µs", Measured(Work::Flood, Echo), None),
            ("that floods, × echo alone", Measured(Work::Flood, Slowdown), Some(AtMost(2.0, One))),
            ("with 16 viewers, × echo alone", Measured(Work::Viewers, Slowdown), Some(AtMost(2.0, One))),
            ("in BREAK, × echo alone", Measured(Work::Break, Slowdown), Some(AtMost(2.0, One))),
            ("length of that BREAK on a PTY, ms", Measured(Work::Break, Hold), None),
        ]),
        ("SSH", &[
            ("keystroke echo, median, µs", Measured(Work::SshEcho, Echo), Some(AtMost(1.0, BestPeer))),
            ("device to client, MB/s", Measured(Work::SshDown, Rate), Some(AtLeast(1.0, BestPeer))),
            ("client to device, MB/s", Measured(Work::SshUp, Rate), Some(AtLeast(1.0, BestPeer))),
        ]),
        ("Search", &[
            ("1 GB of logs, × grep -c", Measured(Work::Search, TimesGrep), Some(AtMost(3.0, One))),
            ("its most memory (RSS), MB", Measured(Work::Search, Memory), None),
            ("echo beside it, × echo alone", Measured(Work::Search, Slowdown), Some(AtMost(2.0, One))),
        ]),
    ]
};
