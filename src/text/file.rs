//! Reads a text file in the forms in which editors save one.

/// The text of a UTF-8 or UTF-16 file, with no byte order mark and with LF for each line end.
pub fn decode_file(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Err(refusal("", "the file is UTF-32")),
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if is_high_half_of_ascii(bytes, 1) => utf16(bytes, u16::from_le_bytes),
        _ if is_high_half_of_ascii(bytes, 0) => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    match text.split_once('\0') {
        Some((before, _)) => Err(refusal(
            before,
            "a NUL byte: the file is binary, damaged or UTF-32",
        )),
        None => Ok(unix_lines(&text)),
    }
}

/// Whether the bytes at even (0) or odd (1) offsets are zero as often as in UTF-16, and the others are not.
fn is_high_half_of_ascii(bytes: &[u8], half: usize) -> bool {
    let (units, _) = bytes.as_chunks::<2>();
    let ascii = units
        .iter()
        .filter(|unit| unit[half] == 0 && unit[1 - half] != 0);
    ascii.count() * 3 > units.len()
}

fn utf8(bytes: &[u8]) -> Result<String, String> {
    let Some(chunk) = bytes.utf8_chunks().next() else {
        return Ok(String::new());
    };
    let Some(bad) = chunk.invalid().first() else {
        return Ok(chunk.valid().to_owned());
    };
    let likely = if bytes.contains(&0) {
        "binary"
    } else {
        "Latin-1 or Windows-1252"
    };
    let cause = format!("byte 0x{bad:02x} is not valid UTF-8: the file is probably {likely}");
    Err(refusal(chunk.valid(), &cause))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(units.len());
    for c in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(c.map_err(|_| refusal(&text, "the file is UTF-16 with a damaged character"))?);
    }
    if !odd.is_empty() {
        return Err(refusal(
            &text,
            "the file is UTF-16 and ends in half a character",
        ));
    }
    Ok(text)
}

fn unix_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// The error for a fault that follows the text `before`.
fn refusal(before: &str, cause: &str) -> String {
    let line = unix_lines(before).matches('\n').count() + 1;
    format!("line {line}: {cause} (save it as UTF-8 text)")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_form_reads_alike() {
        for text in ["a = 'é日'\r\nb\rc\n", "\u{feff}a = 'é日'\r\nb\rc\n"] {
            let wide = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
            for bytes in [
                Vec::from(text),
                wide(u16::to_le_bytes),
                wide(u16::to_be_bytes),
            ] {
                assert_eq!(decode_file(&bytes).unwrap(), "a = 'é日'\nb\nc\n");
            }
        }
        assert_eq!(decode_file(b"").unwrap(), "");
    }

    #[test]
    fn an_error_names_the_line_and_the_likely_encoding() {
        let cases: [(&[u8], _, _); 5] = [
            (b"a\r\nb\rcaf\xe9\n", "line 3:", "Windows-1252"),
            (b"\xff\xfea\0\n\0b", "line 2:", "UTF-16"),
            (b"\xff\xfea\0\x00\xd8a\0", "line 1:", "UTF-16"),
            (b"\xff\xfe\0\0a\0\0\0", "line 1:", "UTF-32"),
            (b"a = 1\nb = 2\n\0\0\0\0", "line 3:", "NUL"),
        ];
        for (bytes, line, cause) in cases {
            let error = decode_file(bytes).unwrap_err();
            assert!(error.starts_with(line) && error.contains(cause), "{error}");
        }
    }
}
