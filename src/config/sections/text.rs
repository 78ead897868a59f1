//! Reads text that goes on the wire, which may also be a list of byte values.

use std::sync::Arc;

use crate::config::kit::{Problem, Value};
use crate::config::model::Text;

/// A marker is looked for again in each piece of output.
const MAX_MARKER: usize = 256;

pub fn text(value: Value<'_>) -> Result<Text, Problem> {
    if let Some(text) = value.raw.as_str() {
        return Ok(Text::Characters(text.into()));
    }
    let byte =
        |item: Value<'_>| u8::try_from(item.as_number().filter(|_| item.raw.is_integer())?).ok();
    let bytes: Option<_> = value.items().into_iter().map(byte).collect();
    bytes
        .filter(|_| value.raw.is_array())
        .map(Text::Bytes)
        .ok_or_else(|| {
            value.must_be("text in quotes, or a list of byte values such as [0x1b, 0xff]")
        })
}

/// Both `false` and no text at all mean off.
pub fn optional_text(value: Value<'_>) -> Result<Option<Text>, Problem> {
    Ok(value.or_off(text)?.filter(|text| !text.bytes().is_empty()))
}

/// Text to look for in a device's output.
pub fn marker(value: Value<'_>) -> Result<Option<Arc<[u8]>>, Problem> {
    match optional_text(value)? {
        Some(text) if text.bytes().len() > MAX_MARKER => {
            Err(value.must_be(format_args!("at most {MAX_MARKER} bytes")))
        }
        text => Ok(text.map(|text| text.bytes().into())),
    }
}
