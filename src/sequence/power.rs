//! Switches the machine behind a port, through its BMC or through the port's programs.

use std::rc::Rc;

use tokio::time::sleep;

use super::program;
use crate::auth::{Principal, audit};
use crate::config::Program;
use crate::error::{Error, Result};
use crate::line::PowerAction;
use crate::port::Port;

/// Returns what to show. Once begun it goes on even if this is dropped, since half a cycle leaves a machine off.
pub async fn power(port: &Rc<Port>, who: &Principal, action: PowerAction) -> Result<String> {
    if !port.config().has_power() {
        return Err(Error::invalid(
            "it has no `power` programs, and is no ipmi:// port",
        ));
    }
    if action == PowerAction::Status {
        return carry_out(port, action).await;
    }
    let (port, who, turn) = (port.clone(), who.clone(), port.begin_switching()?);
    let switching = tokio::task::spawn_local(async move {
        let _turn = turn;
        audit::record("power", &who, Some(&port.name), action);
        port.note_power(&who, action);
        let outcome = carry_out(&port, action).await;
        outcome.inspect_err(|error| port.remark(format!("power {action} failed: {error}")))
    });
    switching.await.map_err(Error::failed)?
}

async fn carry_out(port: &Port, action: PowerAction) -> Result<String> {
    let opener = port
        .opener()
        .ok_or_else(|| Error::device_down("the port is disabled"))?;
    if let Some(own_way) = opener.power(action) {
        return own_way.await;
    }
    let config = port.config();
    let power = config.power.clone().unwrap_or_default();
    let need = |program: &Option<Program>, key| {
        program
            .clone()
            .ok_or_else(|| Error::invalid(format!("its `power` table has no `{key}`")))
    };
    let programs = match action {
        PowerAction::On => vec![need(&power.on, "on")?],
        PowerAction::Off => vec![need(&power.off, "off")?],
        PowerAction::Status => vec![need(&power.status, "status")?],
        PowerAction::Cycle => match power.cycle.clone() {
            Some(cycle) => vec![cycle],
            None => vec![need(&power.off, "off")?, need(&power.on, "on")?],
        },
    };
    let mut printed = Vec::new();
    for (at, program) in programs.iter().enumerate() {
        if at > 0 {
            sleep(power.cycle_pause).await;
        }
        printed.push(program::ask(program, &config).await?);
    }
    printed.retain(|text| !text.is_empty());
    Ok(match (printed.is_empty(), action) {
        (true, PowerAction::Status) => "its status program printed nothing".into(),
        (true, _) => format!("power {action} is done"),
        (false, _) => printed.join("; "),
    })
}
