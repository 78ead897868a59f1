//! The framing of the control socket: a kind, a 32-bit length, and that many bytes.

const HEADER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    /// JSON: the request, or the daemon's last word on it.
    Message = b'M',
    Data = b'D',
    /// A line for the client's stderr.
    Notice = b'N',
    Window = b'W',
    /// The client's standard input has ended.
    End = b'E',
}

pub fn encode(kind: Kind, payload: &[u8], out: &mut Vec<u8>) {
    out.push(kind as u8);
    // A length that saturates is over every decoder's limit, so it fails there.
    let length = u32::try_from(payload.len()).unwrap_or(u32::MAX);
    out.extend(length.to_be_bytes());
    out.extend_from_slice(payload);
}

pub struct Decoder {
    buffer: Vec<u8>,
    start: usize,
    limit: usize,
}

impl Decoder {
    pub fn new(limit: usize) -> Self {
        Self {
            buffer: Vec::new(),
            start: 0,
            limit,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        self.buffer.extend_from_slice(bytes);
    }

    /// What has been pushed, and is in no frame that was returned.
    pub fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The next whole frame. An oversized one is refused by its header, before it is stored.
    pub fn next_frame(&mut self) -> Result<Option<(Kind, &[u8])>, String> {
        let &[kind, a, b, c, d, ref rest @ ..] = &self.buffer[self.start..] else {
            return Ok(None);
        };
        let kind = [
            Kind::Message,
            Kind::Data,
            Kind::Notice,
            Kind::Window,
            Kind::End,
        ]
        .into_iter()
        .find(|known| *known as u8 == kind)
        .ok_or("this is not rackline's control protocol")?;
        let length = u32::from_be_bytes([a, b, c, d]) as usize;
        if length > self.limit {
            let limit = self.limit;
            return Err(format!(
                "a control message of {length} bytes is over the limit of {limit}"
            ));
        }
        Ok(rest.get(..length).map(|payload| {
            self.start += HEADER + length;
            (kind, payload)
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_arrive_whole_however_they_are_cut() {
        let mut wire = Vec::new();
        encode(Kind::Data, b"abc", &mut wire);
        encode(Kind::End, b"", &mut wire);
        let (mut decoder, mut frames) = (Decoder::new(3), Vec::new());
        for byte in wire {
            decoder.push(&[byte]);
            if let Some((kind, payload)) = decoder.next_frame().unwrap() {
                frames.push((kind, payload.to_vec()));
            }
        }
        assert_eq!(frames, [(Kind::Data, b"abc".into()), (Kind::End, vec![])]);
    }

    #[test]
    fn an_oversized_frame_is_refused_by_its_header() {
        let mut decoder = Decoder::new(3);
        decoder.push(b"D\0\0\0\x04");
        assert!(decoder.next_frame().unwrap_err().contains("limit of 3"));
    }
}
