//! Reads the USER variable out of NEW-ENVIRON (RFC 1572).

const IS: u8 = 0;
const INFO: u8 = 2;

const VAR: u8 = 0;
const VALUE: u8 = 1;
const ESC: u8 = 2;
const USERVAR: u8 = 3;

/// The subnegotiation that asks for USER and nothing else.
pub const SEND_USER: &[u8] = b"\x01\x00USER";

pub fn user(payload: &[u8]) -> Option<String> {
    let [IS | INFO, list @ ..] = payload else {
        return None;
    };
    let mut fields: Vec<(u8, Vec<u8>)> = Vec::new();
    let mut bytes = list.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            VAR | VALUE | USERVAR => fields.push((byte, Vec::new())),
            ESC => fields.last_mut()?.1.push(bytes.next()?),
            _ => fields.last_mut()?.1.push(byte),
        }
    }
    fields.windows(2).find_map(|pair| match pair {
        [(VAR, name), (VALUE, value)] if name == b"USER" => String::from_utf8(value.clone()).ok(),
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use super::user;

    #[test]
    fn only_the_well_known_user_variable_counts() {
        let both = b"\x00\x03USER\x01no\x00DISPLAY\x01:0\x00USER\x01on\x02\x01call";
        assert_eq!(user(both).as_deref(), Some("on\x01call"));
        for none in [&b""[..], b"\x00\x00USER", b"\x01\x00USER\x01x", b"\x00x"] {
            assert_eq!(user(none), None);
        }
    }
}
