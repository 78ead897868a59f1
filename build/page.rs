//! Bundles the page in `web/` for the binary. It works on a copy, so the checkout stays clean.
//!
//! Where npm is missing or cannot get the packages, the binary gets a page that says so.

use std::path::Path;
use std::process::Command;
use std::{fs, io};

const LOCK: &str = "package-lock.json";
const SOURCES: [&str; 4] = ["src", "package.json", LOCK, "tsconfig.json"];
const BUNDLE: [&str; 2] = ["app.js", "app.css"];

pub fn bundle(out: &Path) -> io::Result<()> {
    let (work, page) = (out.join("web"), out.join("page"));
    let _ = fs::remove_dir_all(work.join("src"));
    fs::create_dir_all(&work)?;
    fs::create_dir_all(&page)?;
    for name in SOURCES {
        println!("cargo::rerun-if-changed=web/{name}");
        copy(&Path::new("web").join(name), &work.join(name))?;
    }
    if let Err(why) = install(&work) {
        println!("cargo::warning=this build has the HTTP API but no web page: {why}");
        for name in BUNDLE {
            fs::write(page.join(name), "")?;
            fs::write(page.join(format!("{name}.gz")), "")?;
        }
        return copy(&work.join("src/unbuilt.html"), &page.join("index.html"));
    }
    run(&work, "npm", &["run", "build"])?;
    for name in BUNDLE {
        copy(&work.join("dist").join(name), &page.join(name))?;
        let packed = run(&page, "gzip", &["-9", "-n", "-c", name]).unwrap_or_default();
        fs::write(page.join(format!("{name}.gz")), packed)?;
    }
    copy(&work.join("src/index.html"), &page.join("index.html"))
}

/// Gets the packages, unless those of this lock file are there already.
fn install(work: &Path) -> io::Result<()> {
    let (lock, installed) = (work.join(LOCK), work.join("node_modules/.installed"));
    if fs::read(&installed).ok() != Some(fs::read(&lock)?) {
        let arguments = ["ci", "--omit=dev", "--ignore-scripts", "--prefer-offline"];
        run(work, "npm", &arguments)?;
    }
    copy(&lock, &installed)
}

fn run(folder: &Path, program: &str, arguments: &[&str]) -> io::Result<Vec<u8>> {
    let started = Command::new(program)
        .args(arguments)
        .current_dir(folder)
        .output();
    let failed = |why: String| io::Error::other(format!("{program} {}: {why}", arguments[0]));
    let output = started.map_err(|error| failed(error.to_string()))?;
    match output.status.success() {
        true => Ok(output.stdout),
        false => Err(failed(
            String::from_utf8_lossy(&output.stderr).replace('\n', " "),
        )),
    }
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::write(to, fs::read(from)?);
    }
    fs::create_dir_all(to)?;
    for entry in fs::read_dir(from)? {
        let name = entry?.file_name();
        copy(&from.join(&name), &to.join(&name))?;
    }
    Ok(())
}
