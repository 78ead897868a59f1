//! Telnet's verbs and options by name, for the debug log.

use super::codes::{BINARY, COM_PORT, DO, ECHO, NAWS, NEW_ENVIRON, SGA, WILL, WONT};

pub fn verb(code: u8) -> &'static str {
    match code {
        WILL => "WILL",
        WONT => "WONT",
        DO => "DO",
        _ => "DONT",
    }
}

pub fn option(code: u8) -> String {
    let name = match code {
        BINARY => "BINARY",
        ECHO => "ECHO",
        SGA => "SGA",
        5 => "STATUS",
        6 => "TIMING-MARK",
        24 => "TERMINAL-TYPE",
        NAWS => "NAWS",
        34 => "LINEMODE",
        NEW_ENVIRON => "NEW-ENVIRON",
        COM_PORT => "COM-PORT",
        _ => return format!("option {code}"),
    };
    name.into()
}
