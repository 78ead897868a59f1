//! The stored format of a handover: a line with the version and a checksum, and then JSON.
//!
//! A later release must read it. Each type in it is named `Kept…`, or has serde for this alone. A new
//! field needs a default, and any other change a new version. The fixture of the test below guards that.

use data_encoding::HEXLOWER;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::frontend::KeptConnection;
use crate::frontend::http::KeptCookie;
use crate::port::KeptPort;

const MAGIC: &str = "rackline-handover";
const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    pub ports: Vec<KeptPort>,
    pub connections: Vec<KeptConnection>,
    pub cookies: Vec<KeptCookie>,
}

fn checksum(body: &[u8]) -> String {
    HEXLOWER.encode(digest(&SHA256, body).as_ref())
}

impl State {
    pub fn is_empty(&self) -> bool {
        self.ports.is_empty() && self.cookies.is_empty()
    }

    pub fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let mut body = serde_json::to_vec(self)?;
        body.splice(
            ..0,
            format!("{MAGIC} {VERSION} {}\n", checksum(&body)).into_bytes(),
        );
        Ok(body)
    }

    /// An error never quotes the state, which has secrets in it.
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let damaged = || "it is damaged".to_owned();
        let (head, body) = bytes.split_at(memchr::memchr(b'\n', bytes).ok_or_else(damaged)? + 1);
        let head = Vec::from_iter(
            str::from_utf8(head)
                .map_err(|_| damaged())?
                .split_whitespace(),
        );
        let [MAGIC, version, ref rest @ ..] = head[..] else {
            return Err(damaged());
        };
        match version.parse() {
            Ok(VERSION) if rest == [checksum(body)] => {
                serde_json::from_slice(body).map_err(|_| damaged())
            }
            Ok(newer) if newer > VERSION => Err(format!(
                "it has version {newer}, and this release reads up to {VERSION}"
            )),
            _ => Err(damaged()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_of_version_1_is_read_whole() {
        let stored = include_bytes!("../../../tests/fixtures/handover-1");
        let again = State::decode(stored).unwrap().encode().unwrap();
        assert_eq!(
            String::from_utf8_lossy(&again),
            String::from_utf8_lossy(stored)
        );
    }
}
