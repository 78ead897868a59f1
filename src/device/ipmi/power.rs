//! Asks for and switches a chassis's power.

use super::link::Link;
use crate::error::{Error, Result};
use crate::line::PowerAction;
use crate::proto::ipmi::command::{Command, Switch};
use crate::proto::ipmi::session::Session;

/// Returns what to tell the user. A BMC answers before the power has changed.
pub async fn carry_out(link: &mut Link<Session>, action: PowerAction) -> Result<&'static str> {
    let is_on = link.demand(Command::ChassisStatus).await?.is_power_on();
    let is_on =
        is_on.ok_or_else(|| Error::failed("the BMC's answer lacks the state of the power"))?;
    // Many BMCs refuse to cycle a machine that is off, and some to switch to the present state.
    let (switch, text) = match (action, is_on) {
        (PowerAction::Status, true) => return Ok("power is on"),
        (PowerAction::Status, false) => return Ok("power is off"),
        (PowerAction::On, true) => return Ok("power is on already"),
        (PowerAction::Off, false) => return Ok("power is off already"),
        (PowerAction::On, false) => (Switch::On, "switching power on"),
        (PowerAction::Off, true) => (Switch::Off, "switching power off"),
        (PowerAction::Cycle, true) => (Switch::Cycle, "switching power off and on again"),
        (PowerAction::Cycle, false) => (Switch::On, "power was off; switching it on"),
    };
    link.demand(Command::ChassisControl(switch)).await?;
    Ok(text)
}
