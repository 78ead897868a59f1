//! The console-like text that is sent, and the check of what arrives.
//!
//! A stream is an endless cycle through one block of kernel-style lines. Each port starts at its
//! own offset, so bytes that reach the wrong port fail the check too. The text holds nothing that
//! telnet in BINARY mode or conserver would escape, so checking it is one `memcmp`.

use std::sync::LazyLock;

use anyhow::{Result, bail};

/// The most that one read or write moves.
pub const CHUNK: usize = 64 * 1024;
const LINES: usize = 4001;
const MESSAGES: [&str; 7] = [
    "eth0: link up, 1000 Mbps, full duplex, flow control rx/tx",
    "usb 1-1.2: new high-speed USB device number 4 using xhci_hcd",
    "EXT4-fs (sda1): mounted filesystem with ordered data mode. Quota mode: none.",
    "random: crng init done",
    "pci 0000:00:1f.2: reg 0x24: [mem 0xf7d16000-0xf7d167ff]",
    "bond0: (slave eth1): Enslaving as a backup interface with an up link",
    "Freeing unused kernel memory: 2048K",
];

/// One cycle and then its first `CHUNK` bytes again, so that no chunk has to wrap.
static BLOCK: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut block = Vec::new();
    for (line, message) in MESSAGES.iter().cycle().take(LINES).enumerate() {
        let micros = line * 7919 % 1_000_000;
        block.extend(format!("[{line:5}.{micros:06}] {message}\r\n").bytes());
    }
    block.extend_from_within(..CHUNK);
    block
});

/// A position in one port's stream.
#[derive(Clone)]
pub struct Cursor {
    start: usize,
    pub passed: usize,
}

impl Cursor {
    pub fn new(port: usize) -> Self {
        Self {
            start: port * 499,
            passed: 0,
        }
    }

    /// The next `length` bytes, which is at most `CHUNK`.
    pub fn peek(&self, length: usize) -> &'static [u8] {
        let offset = (self.start + self.passed) % (BLOCK.len() - CHUNK);
        &BLOCK[offset..offset + length]
    }

    /// Moves past `received` if it is what comes next.
    pub fn check(&mut self, received: &[u8]) -> Result<()> {
        let expected = self.peek(received.len());
        if received != expected {
            let same = received.iter().zip(expected).take_while(|(a, b)| a == b);
            let at = same.count();
            let end = received.len().min(at + 60);
            bail!(
                "wrong data at byte {}: expected \"{}\", got \"{}\"",
                self.passed + at,
                expected[at..end].escape_ascii(),
                received[at..end].escape_ascii()
            );
        }
        self.passed += received.len();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_passes_however_it_is_split() {
        let (mut sender, mut receiver) = (Cursor::new(3), Cursor::new(3));
        for _ in 0..20 {
            for piece in sender.peek(CHUNK).chunks(1000) {
                receiver.check(piece).unwrap();
            }
            sender.passed += CHUNK;
        }
        assert_eq!(receiver.passed, 20 * CHUNK);
    }

    #[test]
    fn a_lost_byte_is_found_at_its_place() {
        let mut received = Cursor::new(0).peek(100).to_vec();
        received.remove(15);
        let error = Cursor::new(0).check(&received).unwrap_err();
        assert!(error.to_string().contains("at byte 15"), "{error}");
    }

    #[test]
    fn the_text_of_another_port_fails() {
        assert!(Cursor::new(1).check(Cursor::new(2).peek(184)).is_err());
    }
}
