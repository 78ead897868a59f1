//! Undoes `PARMRK`, with which the kernel puts a BREAK at its true place in the input (termios(3)).

const MARK: u8 = 0xff;

#[derive(Debug, PartialEq, Eq)]
pub enum Marked<'a> {
    Data(&'a [u8]),
    /// A byte with a framing or parity error.
    Damaged(u8),
    Break,
}

#[derive(Clone, Copy, Default)]
pub enum Marks {
    #[default]
    Data,
    Escaped,
    Damaged,
}

impl Marks {
    /// `FF FF` is the byte FF, `FF 00 00` a BREAK, and `FF 00 x` a damaged byte.
    pub fn decode(&mut self, mut input: &[u8], deliver: &mut dyn FnMut(Marked<'_>)) {
        while let Some(&byte) = input.first() {
            let mut used = 1;
            match (std::mem::take(self), byte) {
                (Self::Data, MARK) => *self = Self::Escaped,
                (Self::Data, _) => {
                    used = memchr::memchr(MARK, input).unwrap_or(input.len());
                    deliver(Marked::Data(&input[..used]));
                }
                (Self::Escaped, 0) => *self = Self::Damaged,
                (Self::Damaged, 0) => deliver(Marked::Break),
                (Self::Damaged, _) => deliver(Marked::Damaged(byte)),
                (Self::Escaped, MARK) => deliver(Marked::Data(&[byte])),
                // An FF that arrived before `PARMRK` was set.
                (Self::Escaped, _) => deliver(Marked::Data(&[MARK, byte])),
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
                marks.decode(chunk, &mut |marked| match marked {
                    Marked::Data(data) => seen.extend_from_slice(data),
                    Marked::Damaged(byte) => seen.extend([b'?', byte]),
                    Marked::Break => seen.extend(b"<BREAK>"),
                });
            }
            assert_eq!(seen, b"a\xff\0<BREAK>b?c");
        }
    }
}
