//! The commands that send the daemon one request, and print its reply.

use super::host::{Outcome, Places, print, remark};
use crate::error::Error;
use crate::service::{self, Invocation};
use crate::sys::terminal;

pub fn run(asked: &Invocation, places: &Places) -> Outcome {
    let reply = places.daemon()?.ask(&asked.request)?;
    let printout = service::render(asked, &reply, terminal::window().map(|window| window.cols));
    for warning in &printout.warnings {
        remark(format_args!("warning: {warning}"));
    }
    print(printout.stdout)?;
    for failure in &printout.failures {
        remark(format_args!("rackline: {failure}"));
    }
    match printout.failures.is_empty() {
        true => Ok(()),
        false => Err(Error::reported()),
    }
}
