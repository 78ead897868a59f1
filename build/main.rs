//! The build script.

mod function_order;
mod page;

use std::path::PathBuf;
use std::{env, io};

fn main() -> io::Result<()> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    function_order::apply(&out)?;
    page::bundle(&out)
}
