//! The works: who runs each, on how many ports, how often and for how long.

use std::time::Duration;

use clap::ValueEnum;

use crate::contestant::Contestant;
use crate::cores::Cores;

const VIEWERS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Work {
    /// Keystroke echo on one port
    Echo,
    /// A flood from the device to one client
    Down,
    /// A flood from one client to the device
    Up,
    /// 48 busy ports, and echo on one more
    Busy48,
    /// 480 busy ports, and echo on one more
    Busy480,
    /// The time until 480 ports listen
    Start,
    /// 2,000 quiet ports, each of which passes a line both ways
    Quiet,
    /// Wake-ups with 48 quiet ports and their clients
    Idle,
    /// Echo beside a port that floods
    Flood,
    /// Echo beside a busy port with 16 viewers
    Viewers,
    /// Echo beside a port that is in BREAK
    Break,
    /// `echo` over SSH
    SshEcho,
    /// `down` over SSH
    SshDown,
    /// `up` over SSH
    SshUp,
    /// `rackline search` on 1 GB of logs, and echo beside it
    Search,
    /// The memory of 2,000 ports, before and after a burst on each
    Burst,
    /// The memory of 480 ports with triggers
    Triggers,
    /// A gateway with 10,000 remote ports, of which a tenth are busy
    Gateway,
    /// 480 consoles of simulated BMCs
    Bmc,
    /// The worst echo on a quiet port during each of `--causes`
    Stalls,
}

impl Work {
    pub fn uses_ssh(self) -> bool {
        matches!(self, Self::SshEcho | Self::SshDown | Self::SshUp)
    }

    fn is_for_rackline_alone(self) -> bool {
        use Work::*;
        matches!(self, Search | Burst | Triggers | Gateway | Bmc | Stalls)
    }

    pub fn suits(self, who: Contestant) -> bool {
        match who {
            Contestant::Rackline => true,
            _ if self.is_for_rackline_alone() => false,
            Contestant::Sshd => self.uses_ssh(),
            Contestant::Floor => !self.uses_ssh() && self != Self::Break,
            // It sleeps 0.75 s for every 16 ports as it starts, so 2,000 would take 94 s.
            Contestant::Conserver => !self.uses_ssh() && self != Self::Quiet,
            Contestant::Ser2net | Contestant::Tuned => !self.uses_ssh(),
        }
    }

    /// The others are slow, and their answer varies little.
    pub fn repeats(self, who: Contestant) -> bool {
        match self {
            Self::Quiet | Self::Idle => false,
            Self::Start => who != Contestant::Conserver,
            _ => self == Self::Search || !self.is_for_rackline_alone(),
        }
    }

    /// Whether all servers are up at once. A start is timed alone, and `quiet` has too many PTYs.
    pub fn is_interleaved(self) -> bool {
        !matches!(self, Self::Start | Self::Quiet)
    }

    /// A server that only echoes needs one core. Any other may use as many as it can.
    pub fn server_cores(self) -> Cores {
        match self {
            Self::Echo | Self::SshEcho | Self::Quiet | Self::Break => Cores::Others,
            _ => Cores::All,
        }
    }

    /// The number of clients of each port. Echo is measured on the first.
    pub fn seats(self) -> Vec<usize> {
        match self {
            Self::Busy48 => vec![1; 1 + 48],
            Self::Busy480 => vec![1; 1 + 480],
            Self::Start => vec![1; 480],
            Self::Quiet | Self::Burst => vec![1; 2000],
            Self::Idle => vec![1; 48],
            Self::Flood | Self::Break => vec![1, 1],
            Self::Viewers => vec![1, VIEWERS],
            _ => vec![1],
        }
    }

    /// How many slices each contestant has in a round, and how long one is measured.
    pub fn slices(self) -> (u16, Duration) {
        let (count, millis) = match self {
            Self::Echo | Self::SshEcho => (12, 100),
            Self::Down | Self::Up | Self::SshDown | Self::SshUp => (5, 250),
            Self::Busy48 | Self::Busy480 => (3, 1000),
            Self::Flood | Self::Viewers | Self::Break => (2, 150),
            Self::Start => (2, 0),
            Self::Quiet | Self::Search => (1, 400),
            Self::Idle | Self::Gateway => (1, 4000),
            Self::Burst => (1, 10_000),
            Self::Triggers | Self::Bmc | Self::Stalls => (1, 2000),
        };
        (count, Duration::from_millis(millis))
    }
}
