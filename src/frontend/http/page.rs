//! The page's files, which the build script has put into the binary. They hold no secret, and need no login.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::LazyLock;

use hyper::StatusCode;
use hyper::header::{ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, ETAG, IF_NONE_MATCH, VARY};

use super::answer::{self, Answer};
use super::visit::Visit;

macro_rules! built {
    ($name:literal) => {
        include_bytes!(concat!(env!("OUT_DIR"), "/page/", $name))
    };
}

/// The path, the type, the bytes, and those in gzip if the build has made that.
#[rustfmt::skip]
static FILES: [(&str, &str, &[u8], &[u8]); 4] = [
    ("/", "text/html; charset=utf-8", built!("index.html"), b""),
    ("/app.js", "text/javascript; charset=utf-8", built!("app.js"), built!("app.js.gz")),
    ("/app.css", "text/css; charset=utf-8", built!("app.css"), built!("app.css.gz")),
    ("/icon.svg", "image/svg+xml", include_bytes!("../../../web/src/icon.svg"), b""),
];

static EDITION: LazyLock<String> = LazyLock::new(|| {
    let mut hasher = DefaultHasher::new();
    FILES.hash(&mut hasher);
    format!("W/\"{:x}\"", hasher.finish())
});

pub fn file(visit: &Visit) -> Option<Answer> {
    let path = visit.head.uri.path();
    let &(_, content_type, plain, packed) = FILES.iter().find(|file| file.0 == path)?;
    let encodings = visit.header(ACCEPT_ENCODING).unwrap_or_default();
    let takes_gzip = encodings.split(',').any(|name| name.trim() == "gzip");
    let mut answer = if visit.header(IF_NONE_MATCH) == Some(&EDITION) {
        answer::bare(StatusCode::NOT_MODIFIED)
    } else if takes_gzip && !packed.is_empty() {
        let mut answer = answer::whole(content_type, packed);
        answer::set(&mut answer, CONTENT_ENCODING, "gzip");
        answer
    } else {
        answer::whole(content_type, plain)
    };
    answer::set(&mut answer, ETAG, &EDITION);
    answer::set(&mut answer, CACHE_CONTROL, "no-cache");
    answer::set(&mut answer, VARY, "Accept-Encoding");
    Some(answer)
}
