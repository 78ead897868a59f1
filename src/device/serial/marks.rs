//! Undoes `PARMRK`, with which the kernel puts a BREAK at its true place in the input (termios(3)).

use crate::device::Arrival;

const MARK: u8 = 0xff;

#[derive(Clone, Copy, Default)]
pub enum Marks {
    #[default]
    Data,
    Marked,
    Damaged,
}

impl Marks {
    /// `FF FF` is the byte FF, `FF 00 00` a BREAK, and `FF 00 x` a damaged byte, which passes as it is.
    pub fn decode(&mut self, mut input: &[u8], deliver: &mut dyn FnMut(Arrival<'_>)) {
        while let Some(&byte) = input.first() {
            let mut used = 1;
            match (std::mem::take(self), byte) {
                (Self::Data, MARK) => *self = Self::Marked,
                (Self::Data, _) => {
                    used = memchr::memchr(MARK, input).unwrap_or(input.len());
                    deliver(Arrival::Data(&input[..used]));
                }
                (Self::Marked, 0) => *self = Self::Damaged,
                (Self::Damaged, 0) => deliver(Arrival::Break),
                (Self::Marked, MARK) | (Self::Damaged, _) => deliver(Arrival::Data(&[byte])),
                // An FF that arrived before `PARMRK` was set.
                (Self::Marked, _) => deliver(Arrival::Data(&[MARK, byte])),
            }
            input = &input[used..];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_undone_however_the_input_is_cut() {
        for size in 1..6 {
            let (mut marks, mut seen) = (Marks::default(), Vec::new());
            for chunk in b"a\xff\xff\0\xff\0\0b\xff\0c".chunks(size) {
                marks.decode(chunk, &mut |arrival| match arrival {
                    Arrival::Data(data) => seen.extend_from_slice(data),
                    _ => seen.extend(b"<BREAK>"),
                });
            }
            assert_eq!(seen, b"a\xff\0<BREAK>bc");
        }
    }
}
