//! The port's task: opens the device, serves it, and opens it again when it is lost.

use std::future::{Future, poll_fn};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::layers::Layers;
use super::queue::Action;
use super::{Event, Party, Port, State, reading, writing};
use crate::config::{DeviceSpec, Open, PortConfig};
use crate::device::{Device, Opened};
use crate::line::Settings;

const RETRY: Duration = Duration::from_millis(500);
/// Another server that accepts and then hangs up, as a busy one does, is tried ever more slowly.
const SLOWEST_RETRY: Duration = Duration::from_secs(8);
const STEADY_AFTER: Duration = Duration::from_secs(2);

const RELEASED: &str = "released by the admin";

impl Port {
    /// Serves the port until it is stopped. A panic costs only this port, and only for a moment.
    pub async fn run<F>(self: Rc<Self>, open: impl Fn(Arc<PortConfig>, Settings) -> F + 'static)
    where
        F: Future<Output = Result<Opened, String>>,
    {
        let open = Rc::new(open);
        loop {
            let (port, open) = (self.clone(), open.clone());
            let life = tokio::task::spawn_local(async move { port.live(&*open).await });
            if life.await.is_ok() {
                return;
            }
            let device = self.device.take();
            self.go_down("an internal error; please report it with the journal".into());
            if let Some(device) = device {
                device.close().await;
            }
            sleep(RETRY).await;
        }
    }

    /// Disconnects the clients, and has the task close the device and end.
    pub fn stop(&self, reason: &str) {
        self.stopped.set(true);
        self.evict_all(reason);
        self.set_state(State::Disabled);
        self.drop_input(reason, |_| true);
        self.task.wake();
    }

    /// Closes the device and keeps it closed, until `acquire`.
    pub async fn release(&self) {
        self.released.set(true);
        self.task.wake();
        let is_closed = |state: &State| matches!(state, State::Released | State::Disabled);
        self.wait_for_state(|state| is_closed(state) || !self.released.get())
            .await;
    }

    /// A port that takes the place of a released one must not open the device either.
    pub fn succeed(&self, earlier: &Self) {
        self.released.set(earlier.released.get());
    }

    /// Returns the state after the first try to open the device.
    pub async fn acquire(&self) -> State {
        if self.released.replace(false) && !self.stopped.get() {
            self.set_state(State::Opening);
            self.task.wake();
        }
        self.settled().await;
        self.state()
    }

    pub async fn settled(&self) {
        self.wait_for_state(|state| *state != State::Opening).await;
    }

    async fn wait_for_state(&self, is_reached: impl Fn(&State) -> bool) {
        while !is_reached(&self.state.borrow()) {
            self.changes.notified().await;
        }
    }

    fn set_state(&self, state: State) {
        let state = if self.stopped.get() {
            State::Disabled
        } else {
            state
        };
        if self.state.replace(state.clone()) != state {
            self.changes.notify_waiters();
        }
    }

    /// The state to rest in, if the device should not be open.
    fn rest(&self) -> Option<State> {
        if self.stopped.get() {
            return Some(State::Disabled);
        }
        if self.released.get() {
            return Some(State::Released);
        }
        let is_unused = self.senders.get() == 0 && self.queue.borrow().is_empty();
        (is_unused && self.config.borrow().open == Open::OnDemand).then_some(State::Idle)
    }

    /// Waits for something about the port. With no device, the holds of sequences are granted here.
    async fn until(&self, holds: impl Fn() -> bool) {
        poll_fn(|cx| {
            self.task.register(cx);
            if self.device.borrow().is_none() {
                self.queue.borrow_mut().settle_hold();
            }
            if holds() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }

    async fn live<F>(&self, open: &impl Fn(Arc<PortConfig>, Settings) -> F)
    where
        F: Future<Output = Result<Opened, String>>,
    {
        let mut pause = RETRY;
        while !self.stopped.get() {
            if let Some(rest) = self.rest() {
                self.enter_rest(&rest);
                self.until(|| self.rest().as_ref() != Some(&rest)).await;
                if self.rest().is_none() {
                    self.set_state(State::Opening);
                }
                continue;
            }
            let config = self.config();
            self.layers.update(|layers| layers.rebased(config.settings));
            let settings = self.settings();
            let opened = tokio::select! {
                biased;
                opened = open(config.clone(), settings) => opened,
                () = self.until(|| self.stopped.get()) => return,
            };
            let since = Instant::now();
            let is_remote = matches!(config.device, DeviceSpec::Remote(_));
            pause = match opened {
                Err(cause) => {
                    self.go_down(cause);
                    RETRY
                }
                Ok(opened) => match self.serve(opened, settings).await {
                    None => continue,
                    Some(()) if is_remote && since.elapsed() < STEADY_AFTER => {
                        SLOWEST_RETRY.min(pause * 2)
                    }
                    Some(()) => RETRY,
                },
            };
            tokio::select! {
                () = sleep(pause) => {}
                () = self.until(|| self.rest().is_some()) => {}
            }
        }
    }

    fn enter_rest(&self, rest: &State) {
        if *rest == State::Released {
            self.inform(RELEASED);
            self.emit(Event::DeviceDown(RELEASED.into()));
            // This is the way out when a `set` does not suit the adapter that came back.
            self.layers.set(Layers::new(self.config().settings));
            self.drop_input("the device is released", |i| i.action != Action::Hold);
        }
        self.set_state(rest.clone());
    }

    /// Serves an open device, and closes it. Returns `Some` if it was lost.
    async fn serve(&self, opened: Opened, settings: Settings) -> Option<()> {
        let device = opened.device;
        if opened.replaced {
            let reason = "a different adapter has taken the place of this port's device";
            self.warn(reason);
            self.kick(None, reason);
        }
        let name = device.name();
        let kept = if opened.inherited {
            ", kept open since the last run"
        } else {
            ""
        };
        self.inform(&format!("device up: {name} at {settings}{kept}"));
        self.emit(Event::DeviceUp(name.clone()));
        if self
            .closed_with
            .take()
            .is_some_and(|before| before != settings)
        {
            self.emit(Event::Settings(Party::nobody("the reopening"), settings));
        }
        self.device.replace(Some(device.clone()));
        self.set_state(State::Up);

        let lost = tokio::select! {
            biased;
            () = self.until(|| self.rest().is_some_and(|rest| rest != State::Idle)) => None,
            cause = writing::run(self, &*device, settings) => cause,
            cause = reading::run(self, &*device) => Some(cause),
        };
        self.device.take();
        self.closed_with.set(Some(self.settings()));
        if let Some(cause) = &lost {
            self.counters.borrow_mut().device_losses += 1;
            self.go_down(format!("lost {name}: {cause}"));
        }
        self.close(&*device).await;
        lost.map(drop)
    }

    async fn close(&self, device: &dyn Device) {
        device.close().await;
        let owner = self.layers.get().owner();
        if !self
            .clients()
            .iter()
            .any(|client| Some(client.id()) == owner)
        {
            self.layers.update(Layers::without_owner);
        }
    }

    fn go_down(&self, cause: String) {
        let state = State::Down(cause.clone());
        if *self.state.borrow() == state {
            return;
        }
        self.warn(&cause);
        let was_down = matches!(*self.state.borrow(), State::Down(_));
        self.set_state(state);
        if !was_down {
            self.emit(Event::DeviceDown(cause));
        }
        let absence = self.absence().unwrap_or_default();
        self.drop_input(&absence, |item| item.action != Action::Hold);
    }

    /// Whether an on-demand device has nothing more to do.
    pub(super) fn may_idle(&self) -> bool {
        self.rest() == Some(State::Idle)
    }
}
