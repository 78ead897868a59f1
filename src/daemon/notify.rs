//! What systemd is told while the daemon runs: that it lives, and how its ports are.

use std::rc::Rc;
use std::time::Duration;

use tokio::time::sleep;

use crate::registry::{Registry, stale_config_notice};
use crate::sys::{Task, systemd};

/// Changes come in bursts, as when a hub is plugged in.
const SETTLING: Duration = Duration::from_millis(100);

/// It runs on the consoles' thread, so it stops if that does.
pub fn watchdog() -> Option<Task> {
    let interval = systemd::watchdog_interval()?;
    Some(Task::spawn(async move {
        loop {
            systemd::notify("WATCHDOG=1");
            sleep(interval).await;
        }
    }))
}

pub fn report_status(registry: Rc<Registry>) -> Task {
    let mut reported = status_line(&registry);
    Task::spawn(async move {
        loop {
            let status = status_line(&registry);
            if status != reported {
                systemd::notify(&format!("STATUS={status}"));
                reported = status;
            }
            registry.changes.notified().await;
            sleep(SETTLING).await;
        }
    })
}

/// `46 ports up, 2 down`, and whatever else an admin should know at a glance.
pub fn status_line(registry: &Registry) -> String {
    let states: Vec<_> = registry
        .ports()
        .iter()
        .map(|port| port.state().name())
        .collect();
    let count = |name| states.iter().filter(|&&state| state == name).count();
    let plural = |count| if count == 1 { "" } else { "s" };
    let mut line = format!(
        "{} port{} up, {} down",
        count("up"),
        plural(count("up")),
        count("down")
    );
    for name in ["idle", "released", "disabled"]
        .into_iter()
        .filter(|&name| count(name) > 0)
    {
        line += &format!(", {} {name}", count(name));
    }
    if let down @ 1.. = registry.listeners_down() {
        line += &format!("; {down} listener{} down", plural(down));
    }
    if let Some(fault) = &*registry.config_fault.borrow() {
        line += &format!("; {}", stale_config_notice(fault));
    }
    line
}
