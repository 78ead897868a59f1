//! Has the linker put together the functions that every daemon runs.
//!
//! Linux maps a program in pieces of 64 KB. In the compiler's order nearly every piece has one of
//! those functions, so the code of a feature that is off would take memory too.
//! A list that is out of date costs memory, and nothing else.

use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

/// `bench/order` writes it.
const LIST: &str = "build/function-order.txt";

pub fn apply(out: &Path) -> io::Result<()> {
    println!("cargo::rerun-if-changed={LIST}");
    if env::var("PROFILE").as_deref() != Ok("release") {
        return Ok(());
    }
    let list = fs::read_to_string(LIST)?;
    let names = list.lines().filter(|line| !line.starts_with('#'));
    let sections =
        String::from_iter(names.map(|name| format!(".text.{name} .text.unlikely.{name}\n")));
    let script = out.join("order.ld");
    let text = format!("SECTIONS {{ .text.usual : {{ *(\n{sections}) }} }} INSERT BEFORE .text;\n");
    fs::write(&script, text)?;
    let argument = format!("-T{}", script.display());
    match linker_takes(&argument, out)? {
        true => println!("cargo::rustc-link-arg-bins={argument}"),
        false => println!(
            "cargo::warning=this linker cannot order functions, so the daemon takes a few MB more"
        ),
    }
    Ok(())
}

/// GNU ld and LLD know `INSERT`, but gold and mold do not.
fn linker_takes(argument: &str, out: &Path) -> io::Result<bool> {
    let variable = |name| env::var(name).unwrap_or_default();
    fs::write(out.join("probe.rs"), "fn main() {}")?;
    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    let probe = Command::new(variable("RUSTC"))
        .current_dir(out)
        .args(["probe.rs", "--target", &variable("TARGET")])
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(flags.split_terminator('\x1f'))
        .arg(format!("-Clink-arg={argument}"))
        .output()?;
    Ok(probe.status.success())
}
