//! Telling a port's task to stop, to let go of its device or to take it back.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;

use super::client::Mail;
use super::parts::{Port, span};
use super::state::State;
use crate::config::PortConfig;
use crate::error::{Error, Result};

/// Long enough for a driver to run into two of USB's timeouts.
const RELEASE_PATIENCE: Duration = Duration::from_secs(12);

impl Port {
    /// Takes a new config for the same device. The caller applies changed line settings, and announces it.
    pub fn reconfigure(&self, config: Arc<PortConfig>) {
        self.output.reconfigure(&config);
        self.config.replace(config);
    }

    /// Has the task and the clients follow the config in force.
    pub fn announce_reload(self: &Rc<Self>) {
        self.span.replace(span(&self.name));
        for client in self.clients_and_lingerers() {
            client.post(Mail::Reconfigured);
        }
        self.follow_visit();
        self.task.wake();
    }

    /// Disconnects the clients, and has the task close the device and end.
    pub fn stop(&self, reason: &str) {
        self.standing.order_stop();
        self.evict_all(reason);
        self.drop_input(&Error::device_down(reason), |_| true);
        self.task.wake();
    }

    /// Closes the device and keeps it closed, until `acquire`. Success means that it is closed.
    pub async fn release(&self) -> Result<()> {
        match timeout(RELEASE_PATIENCE, self.order(true)).await {
            Ok(State::Released) => Ok(()),
            Ok(state) => Err(self.is_not_as_ordered(&state)),
            Err(_) => Err(Error::timed_out(format_args!(
                "{}: its driver has not closed the device yet; the port is released when it has",
                self.name
            ))),
        }
    }

    /// Returns the state after the next try to open the device.
    pub async fn acquire(&self) -> Result<State> {
        match self.order(false).await {
            state @ (State::Up | State::Idle) => Ok(state),
            State::Down(cause) => Err(Error::device_down(format_args!(
                "{}: {cause}; it will be retried",
                self.name
            ))),
            state => Err(self.is_not_as_ordered(&state)),
        }
    }

    /// A port that takes the place of a released one must not open the device either.
    pub fn succeed(&self, earlier: &Self) {
        self.standing.order_released(earlier.standing.is_released());
    }

    /// Waits for the outcome of the first try to open the device.
    pub async fn settled(&self) {
        let standing = &self.standing;
        standing.until(|now| now.state() != State::Opening).await;
    }

    async fn order(&self, is_released: bool) -> State {
        let order = self.standing.order_released(is_released);
        self.task.wake();
        self.standing.until(|now| now.has_obeyed(order)).await;
        self.state()
    }

    fn is_not_as_ordered(&self, state: &State) -> Error {
        Error::device_down(format_args!("{} is {}", self.name, state.name()))
    }
}
