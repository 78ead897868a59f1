//! Every key of a config file. The check for unknown keys and the JSON Schema both come from here.

use std::ops::RangeInclusive;

use super::kit::{KeySet, Value, did_you_mean, names};
use super::words;

pub const BAUD: RangeInclusive<u32> = 1..=u32::MAX;
pub const BREAK_MS: RangeInclusive<u32> = 0..=u32::MAX;
pub const MAX_CLIENTS: RangeInclusive<u32> = 1..=1024;
pub const LOG_KEEP: RangeInclusive<u32> = 0..=1000;
pub const FRAME_SIZE: RangeInclusive<u32> = 1..=65_000;
pub const REPLAY_LINES: RangeInclusive<u32> = 0..=10_000;

/// Keys that other programs have, and the key that does the job here.
const SYNONYMS: &[(&[&str], &str)] = &[
    (&["speed", "baudrate", "baud_rate"], "baud"),
    (&["parity", "data_bits", "databits"], "format"),
    (&["stop_bits", "stopbits"], "format"),
    (&["flow_control", "rtscts", "xonxoff"], "flow"),
    (&["port", "address"], "listen"),
    (&["port", "tcp_port"], "telnet"),
    (&["tcp"], "raw"),
    (&["timeout"], "idle_timeout"),
    (&["max_connections", "max-connections"], "max_clients"),
    (&["kickolduser"], "sharing"),
    (&["openstr"], "on_connect"),
    (&["closestr"], "on_disconnect"),
    (&["closeon"], "close_on"),
    (&["sendon"], "gather_until"),
    (&["chardelay"], "gather"),
    (&["connback"], "connect_to"),
    (&["password"], "password_hash"),
];

/// A kind of table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Section {
    Root,
    Server,
    Web,
    Metrics,
    Port,
    Defaults,
    Listener,
    Usb,
    Rs485,
    Ipmi,
    DeviceTls,
    Power,
    User,
    Group,
    Sequence,
    Trigger,
    Step,
}

impl Section {
    pub const ALL: [Self; 17] = [
        Self::Root,
        Self::Server,
        Self::Web,
        Self::Metrics,
        Self::Port,
        Self::Defaults,
        Self::Listener,
        Self::Usb,
        Self::Rs485,
        Self::Ipmi,
        Self::DeviceTls,
        Self::Power,
        Self::User,
        Self::Group,
        Self::Sequence,
        Self::Trigger,
        Self::Step,
    ];

    /// Its name in messages, and its groups of keys.
    fn definition(self) -> (&'static str, &'static [&'static [Key]]) {
        match self {
            Self::Root => ("the top level", &[ROOT]),
            Self::Server => ("[server]", &[SERVER]),
            Self::Port => ("[ports.NAME]", &[ENDS, LINE, PORT, ACCESS]),
            Self::Defaults => ("[defaults]", &[LINE, PORT, ACCESS]),
            Self::Listener => ("a listener table", &[LISTENER, LINE, ACCESS]),
            Self::Usb => ("the `usb` table", &[USB]),
            Self::Rs485 => ("the `rs485` table", &[RS485]),
            Self::Ipmi => ("the `ipmi` table", &[IPMI]),
            Self::DeviceTls => ("the `device_tls` table", &[DEVICE_TLS]),
            Self::Power => ("the `power` table", &[POWER]),
            Self::User => ("[users.NAME]", &[USER, RIGHTS]),
            Self::Group => ("[groups.NAME]", &[GROUP, RIGHTS]),
            Self::Web => ("the `web` table", &[SERVICE, WEB]),
            Self::Metrics => ("the `metrics` table", &[SERVICE]),
            Self::Sequence => ("[sequences.NAME]", &[SEQUENCE]),
            Self::Trigger => ("[triggers.NAME]", &[TRIGGER]),
            Self::Step => ("a step", &[STEP]),
        }
    }

    pub fn keys(self) -> impl Iterator<Item = &'static Key> {
        self.definition().1.iter().copied().flatten()
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.keys().map(|key| key.0)
    }
}

impl KeySet for Section {
    fn title(&self) -> &'static str {
        self.definition().0
    }

    fn has(&self, key: &str) -> bool {
        self.names().any(|known| known == key)
    }

    fn hint(&self, entry: Value<'_>) -> String {
        let key = entry.key.to_ascii_lowercase();
        let synonym = || {
            let mut synonyms = SYNONYMS.iter();
            let (_, ours) =
                synonyms.find(|(theirs, ours)| theirs.contains(&&*key) && self.has(ours))?;
            Some(format!("did you mean `{ours}`?"))
        };
        let elsewhere = || {
            let all = Self::ALL
                .into_iter()
                .filter(|other| !matches!(other, Self::Web | Self::Metrics));
            let home = all.chain([Self::Web]).find(|other| other.has(&key))?;
            let hint = format!("`{key}` belongs in {}", home.title());
            (!self.has(&key)).then_some(hint)
        };
        let dotted_name = || {
            let hint = "a name with a dot needs quotes, as in [ports.\"sw1.lab\"]";
            let is_named = matches!(self, Self::Port | Self::User);
            (is_named && entry.raw.is_table()).then(|| hint.to_owned())
        };
        if matches!(self, Self::User) && key.starts_with("group") {
            return "list the user in the `members` of a [groups.NAME]".into();
        }
        synonym()
            .or_else(elsewhere)
            .or_else(|| did_you_mean(&key, self.names()))
            .or_else(dotted_name)
            .unwrap_or_else(|| {
                let names: Vec<_> = self.names().collect();
                format!("the keys here are {}", names.join(", "))
            })
    }
}

/// A key's name, the shape of its value, and its meaning.
pub struct Key(pub &'static str, pub Shape, pub &'static str);

pub enum Shape {
    Bool,
    Text,
    Number(RangeInclusive<u32>),
    Word(fn() -> Vec<&'static str>),
    /// Text with a grammar of its own, shown by an example.
    Like(&'static str),
    Table(Section),
    /// A table of tables, under names that the user chose.
    Named(Section),
    /// A table of values, under names that the user chose.
    Map(&'static Shape),
    List(&'static Shape),
    /// One, a list, or `false` for none.
    Several(&'static Shape),
    Either(&'static [Shape]),
    /// Also `false`.
    OrOff(&'static Shape),
}

use Shape::{Bool, Either, Like, List, Map, Named, Number, OrOff, Several, Table, Text, Word};

const DURATION: Shape = Like("30s");
const ADDRESS: Shape = Either(&[Number(1..=65535), Like("[::]:7001")]);
const LISTENERS: Shape = Several(&Either(&[ADDRESS, Table(Section::Listener)]));
const BYTES: Shape = Either(&[Text, List(&Number(0..=255))]);
const USB_ID: Shape = Either(&[Number(0..=65535), Like("0403")]);
const NETWORKS: Shape = Several(&Like("10.0.0.0/8"));
const GLOBS: Shape = Several(&Like("lab-*"));

#[rustfmt::skip]
const ROOT: &[Key] = &[
    Key("server", Table(Section::Server), "Settings of the whole daemon."),
    Key("defaults", Table(Section::Defaults), "Values for each port that does not set its own."),
    Key("ports", Named(Section::Port), "The consoles, by name."),
    Key("users", Named(Section::User), "Who may log in, and their rights."),
    Key("groups", Named(Section::Group), "Rights that several users share."),
    Key("sequences", Named(Section::Sequence), "Named steps to run on a port."),
    Key("triggers", Named(Section::Trigger), "What to do when a device prints something."),
];

#[rustfmt::skip]
const SERVER: &[Key] = &[
    Key("bind", Like("0.0.0.0"), "The IP address of listeners given as a bare number. Default: 127.0.0.1."),
    Key("state_dir", Text, "The folder for the SSH host key and the last good config."),
    Key("log_dir", Text, "The folder for console logs."),
    Key("log_max_total", OrOff(&Either(&[Number(1 << 20..=u32::MAX), Like("2 GiB")])), "A bound on all console logs together. The oldest rotated files go first. Default: false."),
    Key("control_socket", Text, "The path of the admin socket."),
    Key("log_level", Like("debug"), "How much goes to the journal: error, warn, info or debug, or a tracing filter. Default: info."),
    Key("include", Several(&Like("conf.d/*.toml")), "More files, as paths or globs."),
    Key("ssh", OrOff(&ADDRESS), "One SSH listener for all ports."),
    Key("ssh_user_ca", OrOff(&Text), "A file of the public keys whose SSH certificates prove a login."),
    Key("ssh_host_keys", Several(&Word(|| names(words::HOST_KEY))), "The kinds of host key to offer. Default: ed25519."),
    Key("saslauthd", OrOff(&Like("/run/saslauthd/mux")), "The socket that checks the passwords of names that are not in [users]."),
    Key("web", OrOff(&Either(&[ADDRESS, Table(Section::Web)])), "The listener of the page and the HTTP API."),
    Key("metrics", OrOff(&Either(&[ADDRESS, Table(Section::Metrics)])), "The HTTP listener for /metrics and /healthz."),
    Key("tls_cert", OrOff(&Text), "A PEM file with the certificate chain of TLS listeners."),
    Key("tls_key", OrOff(&Text), "A PEM file with the private key of TLS listeners."),
    Key("tls_client_ca", OrOff(&Text), "A PEM file with the CA that signs client certificates."),
];

#[rustfmt::skip]
const SERVICE: &[Key] = &[
    Key("listen", ADDRESS, "A TCP port, or ADDRESS:PORT."),
    Key("allow", NETWORKS, "The addresses and networks that may connect. Default, and false: any."),
];

#[rustfmt::skip]
const WEB: &[Key] = &[
    Key("tls", Bool, "Whether browsers connect with TLS. Default: false."),
    Key("hosts", Several(&Like("consoles.example.net")), "The host names that the page is reached by."),
    Key("trusted_proxies", NETWORKS, "The addresses of reverse proxies."),
    Key("user_header", OrOff(&Like("X-Forwarded-User")), "The header in which a trusted proxy names the user."),
];

/// The two ends of a port, which no two ports can share.
#[rustfmt::skip]
const ENDS: &[Key] = &[
    Key("device", Text, "A path, or telnet://HOST:PORT, rfc2217://HOST:PORT, tcp://HOST:PORT, unix:///PATH or ipmi://HOST."),
    Key("exec", List(&Text), "Instead of device: a program and its arguments, run on a PTY. There is no shell."),
    Key("usb", Table(Section::Usb), "Instead of device: the USB adapter that agrees with every key here."),
    Key("telnet", LISTENERS, "Telnet listeners."),
    Key("raw", LISTENERS, "Listeners that pass bytes and nothing else."),
    Key("rfc2217", LISTENERS, "RFC 2217 listeners, whose clients can set the line."),
    Key("ssh", LISTENERS, "SSH listeners that lead to this port alone."),
    Key("aliases", Several(&Text), "Other names for the port."),
    Key("each", Like("1-48"), "Makes a port for each of these numbers, which stands for {n} in the name and in text."),
    Key("udp", LISTENERS, "UDP listeners. Each sender is a raw client."),
    Key("connect_to", Several(&Either(&[Like("host:7001"), Table(Section::Listener)])), "Hosts that rackline connects to, each as a raw client of the port."),
];

#[rustfmt::skip]
const LINE: &[Key] = &[
    Key("baud", Number(BAUD), "Any rate that the driver takes. Default: 9600."),
    Key("format", Like("8N1"), "5 to 8 data bits, parity N, E, O, M or S, and 1 or 2 stop bits. Default: 8N1."),
    Key("flow", OrOff(&Word(|| names(words::FLOW))), "Flow control. Default: none."),
];

#[rustfmt::skip]
const PORT: &[Key] = &[
    Key("description", Text, "What is on this port."),
    Key("enabled", Bool, "A disabled port is not served. Default: true."),
    Key("dtr", Bool, "The level of DTR after opening. Default: true."),
    Key("rts", Bool, "The level of RTS after opening. Default: true."),
    Key("hangup", Bool, "DTR and RTS are low while no client is attached. Default: false."),
    Key("rs485", Either(&[Bool, Table(Section::Rs485)]), "The kernel's RS-485 mode."),
    Key("open", Word(|| names(words::OPEN)), "When the device is held open. Default: always."),
    Key("break_ms", Number(BREAK_MS), "The length of a BREAK that states none, clamped to 500..3000. Default: 500."),
    Key("allow_break", Bool, "Whether anyone may send a BREAK. Default: true."),
    Key("break_send", OrOff(&BYTES), "The text that stands for a BREAK on a device that has none."),
    Key("idle_send", OrOff(&BYTES), "Text that is sent when the line has been silent, to keep a far session alive."),
    Key("idle_send_after", DURATION, "How long that silence is. Default: 5m."),
    Key("ipmi", Table(Section::Ipmi), "The login of an ipmi:// device."),
    Key("device_tls", OrOff(&Table(Section::DeviceTls)), "TLS for a telnet://, rfc2217:// or tcp:// device."),
    Key("power", OrOff(&Table(Section::Power)), "The programs that switch the machine on and off."),
    Key("vars", Map(&Either(&[Text, Number(0..=u32::MAX), Bool])), "Values that programs get as RACKLINE_VAR_NAME."),
    Key("line_owner", Word(|| names(words::LINE_OWNER)), "Which RFC 2217 client's change of the line wins. Default: first."),
    Key("sharing", Word(|| names(words::SHARING)), "How clients share the port. Default: shared."),
    Key("max_clients", Number(MAX_CLIENTS), "How many clients may be attached at once. Default: 16."),
    Key("when_full", Word(|| names(words::WHEN_FULL)), "Whether a client past max_clients is refused, or takes the oldest client's place. Default: refuse."),
    Key("idle_timeout", OrOff(&DURATION), "Disconnects a client that was idle for this long."),
    Key("log", Either(&[Bool, Word(|| names(words::LOG))]), "How the console is recorded. Default: text."),
    Key("log_max_size", Either(&[Number(1024..=u32::MAX), Like("16 MiB")]), "The size at which a log is rotated. Default: 16 MiB."),
    Key("log_keep", OrOff(&Number(LOG_KEEP)), "How many rotated logs are kept. Default: 8."),
    Key("encoding", OrOff(&Like("utf-8")), "The device's character set. Default: bytes, which converts nothing."),
];

#[rustfmt::skip]
const ACCESS: &[Key] = &[
    Key("read_only", Bool, "Clients only watch. Default: false."),
    Key("allow", NETWORKS, "The addresses and networks that may connect. Default, and false: any."),
    Key("login", Bool, "Clients must prove that they are a user. Default: false."),
    Key("on_device_loss", OrOff(&Word(|| names(words::ON_DEVICE_LOSS))), "What happens to clients when the device goes. Default: by listener."),
    Key("notices", Bool, "If false, a client is closed instead of being told of a fault. Default: true."),
    Key("banner", Either(&[Bool, Text]), "Text for a new client, or true for a line about the port."),
    Key("replay_lines", OrOff(&Number(REPLAY_LINES)), "Lines of recent output shown to a new client. Default: 0."),
    Key("triggers", Bool, "With false, the port's triggers rest while such a client is attached. Default: true."),
    Key("repaint", Bool, "A new client gets the screen of a full-screen program. Default: true for SSH and connect, false for telnet."),
    Key("command_key", Either(&[Bool, Like("^T")]), "The control key that opens the menu. Default: off on telnet, ^T elsewhere."),
    Key("net_unicode", Bool, "Clients get RFC 5198 text. Default: false."),
    Key("enter", OrOff(&Word(|| names(words::ENTER))), "What the device gets for Enter. Default: as sent."),
    Key("char_delay", OrOff(&Like("2ms")), "A pause after each character sent to the device."),
    Key("line_delay", OrOff(&Like("50ms")), "A pause after each line sent to the device."),
    Key("on_reset", OrOff(&Text), "The sequence that runs in place of an RFC 2217 client's reset pulse."),
    Key("on_connect", OrOff(&Text), "The sequence that runs when the first client that may type comes."),
    Key("on_disconnect", OrOff(&Text), "The sequence that runs when the last client that may type has left."),
    Key("close_on", OrOff(&BYTES), "Text from the device that ends the connection."),
    Key("gather", OrOff(&Like("auto")), "Holds output until the line has been silent this long, so that a frame is one packet."),
    Key("gather_until", OrOff(&BYTES), "Text that ends a frame at once."),
    Key("gather_max_delay", DURATION, "The longest that output is held. Default: 1s."),
    Key("gather_max_size", Number(FRAME_SIZE), "The most bytes that are held. Default: 4096."),
    Key("newlines", Word(|| names(words::NEWLINES)), "What telnet without BINARY does with CR. Default: nvt."),
    Key("tell_refusal", Bool, "A raw client that is refused gets the reason first. Default: false."),
    Key("break_on_synch", Bool, "A telnet Synch also sends a BREAK. Default: false."),
];

#[rustfmt::skip]
const LISTENER: &[Key] = &[
    Key("listen", ADDRESS, "A TCP port, ADDRESS:PORT, or unix:PATH."),
    Key("greeting", OrOff(&BYTES), "Text for each new client, on any protocol."),
    Key("udp_timeout", DURATION, "How long a UDP sender keeps its seat after its last datagram. Default: 5m."),
    Key("tls", Bool, "Whether clients connect with TLS. Default: false."),
];

#[rustfmt::skip]
const USB: &[Key] = &[
    Key("serial", Text, "The adapter's serial number."),
    Key("vid", USB_ID, "The vendor id, in hexadecimal."),
    Key("pid", USB_ID, "The product id, in hexadecimal."),
    Key("interface", Number(0..=255), "Which port of an adapter that has several, from 0."),
    Key("path", Like("1-1.4"), "The socket that the adapter is plugged into, as sysfs names it."),
];

#[rustfmt::skip]
const RS485: &[Key] = &[
    Key("rts_on_send", Bool, "The level of RTS while sending. Default: true."),
    Key("rts_after_send", Bool, "The level of RTS after sending. Default: false."),
    Key("rx_during_tx", Bool, "Whether to receive while sending. Default: false."),
    Key("terminate_bus", Bool, "Switches on the bus termination. Default: false."),
    Key("delay_before_send", OrOff(&Like("1ms")), "The time from RTS to the first bit."),
    Key("delay_after_send", OrOff(&Like("1ms")), "The time from the last bit to RTS."),
];

#[rustfmt::skip]
const IPMI: &[Key] = &[
    Key("user", Text, "The BMC's user."),
    Key("password_file", Text, "A file that holds the password."),
    Key("cipher", OrOff(&Number(1..=17)), "The cipher suite. Default: 17, and then 3."),
];

#[rustfmt::skip]
const DEVICE_TLS: &[Key] = &[
    Key("ca", Text, "A PEM file with the CA that signs the far server's certificate."),
    Key("cert", Text, "A PEM file with the certificate that rackline shows."),
    Key("key", Text, "A PEM file with its private key."),
];

#[rustfmt::skip]
const POWER: &[Key] = &[
    Key("on", List(&Text), "The program that switches the machine on."),
    Key("off", List(&Text), "The program that switches it off."),
    Key("cycle", List(&Text), "The program that does both. Default: off, a pause, and on."),
    Key("status", List(&Text), "The program that prints whether it is on."),
    Key("cycle_pause", DURATION, "That pause. Default: 5s."),
    Key("timeout", DURATION, "How long each program may take. Default: 30s."),
];

#[rustfmt::skip]
const USER: &[Key] = &[
    Key("password_hash", OrOff(&Text), "The output of rackline passwd."),
    Key("ssh_keys", Several(&Text), "Public keys, each as in a .pub file."),
    Key("ssh_keys_file", OrOff(&Text), "A file of public keys, in the authorized_keys format."),
    Key("central_password", Bool, "Whether saslauthd checks this user's password. Default: false."),
    Key("token_hashes", Several(&Like("sha256:...")), "The hashes of API tokens, as rackline token prints them."),
    Key("expires", OrOff(&Like("2027-03-31")), "The date or time from which the user cannot log in."),
];

#[rustfmt::skip]
const GROUP: &[Key] = &[
    Key("members", Several(&Text), "The names of its users."),
    Key("system_group", OrOff(&Text), "A group of this host, whose members are in this one too."),
    Key("principals", Several(&Text), "Whoever has an SSH certificate with one of these principals is in it too."),
];

#[rustfmt::skip]
const RIGHTS: &[Key] = &[
    Key("read", GLOBS, "The ports that the user may watch. Each other right implies this one."),
    Key("write", GLOBS, "The ports on which the user may type."),
    Key("break", GLOBS, "The ports on which the user may send a BREAK."),
    Key("control", GLOBS, "The ports on which the user may run sequences and set the line."),
    Key("manage", GLOBS, "The ports on which the user may kick clients, cancel what others began, and release the device."),
    Key("power", GLOBS, "The ports whose machines the user may switch on and off."),
    Key("admin", Bool, "The user may reload the config. Default: false."),
];

#[rustfmt::skip]
const SEQUENCE: &[Key] = &[
    Key("ports", GLOBS, "The ports on which it may run. Default: all."),
    Key("users", Several(&Text), "With this or groups, only those named may run it."),
    Key("groups", Several(&Text), "With this or users, only those named may run it."),
    Key("steps", Several(&Table(Section::Step)), "What it does, in order."),
];

#[rustfmt::skip]
const STEP: &[Key] = &[
    Key("send", BYTES, "Text to send. No Enter is added."),
    Key("break", Either(&[Bool, Like("500ms")]), "The length of a BREAK, or true for the port's break_ms."),
    Key("baud", Number(BAUD), "A new rate."),
    Key("dtr", Bool, "A new level of DTR."),
    Key("rts", Bool, "A new level of RTS."),
    Key("wait", DURATION, "A pause."),
    Key("expect", Text, "A regex to wait for in the device's output."),
    Key("exec", List(&Text), "A program and its arguments. There is no shell."),
    Key("power", Word(|| names(words::POWER)), "Switches the port's machine."),
    Key("timeout", DURATION, "How long expect or exec may take. Default: 30s."),
];

#[rustfmt::skip]
const TRIGGER: &[Key] = &[
    Key("ports", GLOBS, "The ports that it watches. Default: all."),
    Key("match", Text, "A regex on the device's output."),
    Key("send", BYTES, "Text to send. No Enter is added."),
    Key("sequence", Text, "The name of a sequence to run."),
    Key("exec", List(&Text), "A program and its arguments. There is no shell."),
    Key("timeout", DURATION, "How long exec may take. Default: 30s."),
    Key("cooldown", OrOff(&DURATION), "The least time between two firings on one port. Default: 60s."),
];
