//! Recognises the first bytes that a browser sends, so that a web page cannot type on a console.

const METHODS: [&[u8]; 7] = [
    b"GET /",
    b"POST /",
    b"PUT /",
    b"HEAD /",
    b"PATCH /",
    b"DELETE /",
    b"OPTIONS /",
];

/// A TLS ClientHello: an `https://` URL also puts bytes of the page's choosing on the wire.
const TLS_HELLO: &[u8] = b"\x16\x03\x01";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Browser,
    NotBrowser,
    /// So far it could be someone typing, or the start of a request.
    Unsure,
    /// A method and a path, on a line that has not ended yet.
    Likely,
}

pub fn judge(opening: &[u8]) -> Verdict {
    if opening.starts_with(TLS_HELLO) {
        return Verdict::Browser;
    }
    if METHODS.iter().any(|method| opening.starts_with(method)) {
        let Some(end) = memchr::memchr2(b'\r', b'\n', opening) else {
            return Verdict::Likely;
        };
        return match memchr::memmem::find(&opening[..end], b" HTTP/") {
            Some(_) => Verdict::Browser,
            None => Verdict::NotBrowser,
        };
    }
    if TLS_HELLO.starts_with(opening) || METHODS.iter().any(|m| m.starts_with(opening)) {
        return Verdict::Unsure;
    }
    Verdict::NotBrowser
}

#[cfg(test)]
mod tests {
    use super::{Verdict::*, judge};

    #[test]
    fn requests_are_told_from_typing() {
        for (opening, verdict) in [
            (&b"POST /x HTTP/1.1\r\nHost: a\r\n\r\nreload\r"[..], Browser),
            (b"\x16\x03\x01\x02\x00", Browser),
            (b"GET /a-long-path", Likely),
            (b"PO", Unsure),
            (b"GET /status\r", NotBrowser),
            (b"POWER ON\r", NotBrowser),
            (b"\xff\xfd\x01", NotBrowser),
        ] {
            assert_eq!(judge(opening), verdict, "{opening:?}");
        }
    }
}
