//! Opens the device, serves it, and opens it again when it is lost.

use std::future::{pending, poll_fn};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::draining::{self, Haste};
use super::{reading, writing};
use crate::config::{Open, PortConfig};
use crate::device::{Device, Obstacle, Opened, Opener};
use crate::line::Settings;
use crate::port::event::{Event, Party};
use crate::port::parts::Port;
use crate::port::state::State;
use crate::sys;

const PAUSE_AFTER_PANIC: Duration = Duration::from_millis(500);
/// A device that has been up for this long starts with a clean record.
const STEADY_AFTER: Duration = Duration::from_secs(2);
/// The port goes on after this, while a driver that is stuck goes on closing.
const CLOSING_PATIENCE: Duration = Duration::from_secs(2);
/// Before a handover, this lets a change of the line or a short BREAK finish.
const LEAVING_PATIENCE: Duration = Duration::from_millis(600);

const RELEASED: &str = "released by the admin";

impl Port {
    /// Serves the port until it is stopped. A panic costs only this port, and only for a moment.
    pub async fn run(self: Rc<Self>, opener: Rc<dyn Opener>) {
        let _ = self.line.opener.set(opener.clone());
        if let Some(mut kept) = self.line.kept.take() {
            if self.rest().is_some() {
                kept.forget_connection();
            }
            opener.take_over(&self.name, *kept);
        }
        loop {
            let (port, life) = (self.clone(), Life::new(self.clone(), opener.clone()));
            let mut life = Box::pin(life.run());
            // A reload gives the port a new span, since a new filter sees only new spans.
            let life = poll_fn(move |cx| port.span.borrow().in_scope(|| life.as_mut().poll(cx)));
            let life = tokio::task::spawn_local(life);
            if life.await.is_ok() {
                return;
            }
            let cause = "an internal error; please report it with the journal";
            let device = self.line.device.take();
            self.give_up_unsent(cause);
            self.go_down(cause.into());
            if let Some(device) = device {
                let _ = timeout(CLOSING_PATIENCE, device.close()).await;
            }
            sleep(PAUSE_AFTER_PANIC).await;
        }
    }

    /// The state to rest in, if the device should not be open.
    fn rest(&self) -> Option<State> {
        if self.standing.is_stopped() {
            return Some(State::Disabled);
        }
        if self.standing.is_released() {
            return Some(State::Released);
        }
        let is_unused = self.input.senders.get() == 0 && self.input.queue.borrow().is_empty();
        (is_unused && self.config.borrow().open == Open::OnDemand).then_some(State::Idle)
    }

    /// Whether an on-demand device has nothing more to do.
    pub(super) fn may_idle(&self) -> bool {
        self.rest() == Some(State::Idle)
    }

    /// Waits for something about the port. Meanwhile it does what `writing` would, if that is not running.
    async fn until(&self, holds: impl Fn() -> bool) {
        poll_fn(|cx| {
            self.task.register(cx);
            if self.line.device.borrow().is_none() {
                self.settle_without_device();
            }
            match holds() {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        })
        .await;
    }

    fn go_down(&self, cause: String) {
        let (old, new) = (self.state(), State::Down(cause.clone()));
        if old == new {
            return;
        }
        self.warn(&cause);
        self.give_up_inheriting();
        self.standing.set(new);
        if !matches!(old, State::Down(_)) {
            self.emit(Event::DeviceDown(cause));
        }
        self.drop_input_for_absence();
    }

    fn give_up_inheriting(&self) {
        if self.line.must_be_inherited.take() {
            self.output.break_run();
        }
    }

    /// Input that a device which stays open has taken will still go out.
    fn leave_device(&self, device: &dyn Device) {
        let mut kept = Box::default();
        if device.hand_over(&mut kept) {
            self.input.in_flight.take();
        }
        self.line.kept.set(Some(kept));
    }

    fn drop_input_for_absence(&self) {
        if let Some(absence) = self.absence() {
            self.drop_input(&absence, |item| !item.outlasts_absence());
        }
    }
}

struct Life {
    port: Rc<Port>,
    opener: Rc<dyn Opener>,
    /// What last kept the device from staying open, and how often before that in a row.
    setback: Option<(Obstacle, u32)>,
    closed_with: Option<Settings>,
    closing: JoinSet<()>,
}

impl Life {
    fn new(port: Rc<Port>, opener: Rc<dyn Opener>) -> Self {
        Self {
            port,
            opener,
            setback: None,
            closed_with: None,
            closing: JoinSet::new(),
        }
    }

    async fn run(mut self) {
        let port = self.port.clone();
        while !port.standing.is_over() {
            let (order, config) = (port.standing.last_order(), port.config());
            if let Some(rest) = port.rest() {
                self.rest(rest, order).await;
            } else if let Some(obstacle) = self.open_and_serve(&config, order).await {
                self.back_off(obstacle, &config, order).await;
            }
        }
        self.closed().await;
    }

    async fn rest(&mut self, rest: State, order: u64) {
        let port = self.port.clone();
        let is_over = || {
            port.rest().as_ref() != Some(&rest)
                || port.standing.last_order() != order
                || port.standing.is_leaving()
        };
        if rest == State::Released && port.state() != rest {
            if !self.closing.is_empty() {
                port.go_down("it is being released, and its driver has not closed it yet".into());
                tokio::select! {
                    () = self.closed() => {}
                    () = port.until(is_over) => return,
                }
            }
            port.inform(RELEASED);
            port.emit(Event::DeviceDown(RELEASED.into()));
            // This is the way out when a `set` does not suit the adapter that came back.
            port.line.layers.set(port.layers().as_configured());
        }
        port.give_up_inheriting();
        port.standing.set(rest.clone());
        port.drop_input_for_absence();
        port.standing.obey(order);
        self.setback = None;
        port.until(is_over).await;
    }

    /// Returns why the device is not open, unless that is as it should be.
    async fn open_and_serve(&mut self, config: &PortConfig, order: u64) -> Option<Obstacle> {
        let port = self.port.clone();
        if !matches!(port.state(), State::Down(_)) {
            port.standing.set(State::Opening);
        }
        port.settle_without_device();
        let settings = port.settings();
        let opened = tokio::select! {
            biased;
            () = port.until(|| port.standing.is_over()) => return None,
            opened = async {
                sys::take_turn().await;
                let opened = self.opener.open(config, settings).await;
                sys::take_turn().await;
                opened
            } => opened,
        };
        match opened {
            Ok(opened) => {
                let is_lost = self.serve(opened, settings).await;
                is_lost.then(|| self.opener.after_loss())
            }
            Err(failure) => {
                tracing::debug!("not opened ({:?}): {}", failure.obstacle, failure.message);
                if failure.obstacle == Obstacle::Refused {
                    port.forget_untried_settings();
                }
                if failure.obstacle != Obstacle::Settling {
                    port.go_down(failure.message);
                    port.standing.obey(order);
                }
                Some(failure.obstacle)
            }
        }
    }

    /// Waits for the next try. An order or a new config cuts the wait short.
    async fn back_off(&mut self, obstacle: Obstacle, config: &Arc<PortConfig>, order: u64) {
        let earlier = match self.setback {
            Some((last, earlier)) if last == obstacle => earlier.saturating_add(1),
            _ => 0,
        };
        self.setback = Some((obstacle, earlier));
        let port = &self.port;
        let is_outdated = || {
            let is_same = port.standing.last_order() == order && port.config() == *config;
            port.rest().is_some() || !is_same || port.standing.is_leaving()
        };
        let pause = async {
            match obstacle.pause(earlier) {
                Some(pause) => sleep(pause).await,
                None => pending().await,
            }
        };
        tokio::select! {
            () = pause => {}
            () = self.opener.changed() => {}
            () = port.until(is_outdated) => {}
        }
    }

    /// Serves an open device, and closes it. Returns whether it was lost.
    async fn serve(&mut self, opened: Opened, settings: Settings) -> bool {
        let (port, device, since) = (self.port.clone(), opened.device.clone(), Instant::now());
        self.go_up(&opened, settings);
        let must_close = || {
            let must_close = port.rest().is_some_and(|rest| rest != State::Idle);
            if !must_close {
                port.standing.obey(port.standing.last_order());
            }
            must_close
        };
        let lost = tokio::select! {
            biased;
            () = port.until(must_close) => None,
            () = async {
                port.until(|| port.standing.is_leaving()).await;
                Box::pin(sleep(LEAVING_PATIENCE)).await;
            } => None,
            cause = writing::run(&port, &*device, settings) => cause,
            cause = reading::run(&port, &*device) => Some(cause),
        };
        if lost.is_some() {
            sys::take_turn().await;
        }
        let lost = lost.map(|cause| format!("lost {}: {cause}", device.name()));
        if lost.is_none() && port.standing.is_leaving() {
            port.leave_device(&*device);
        }
        if lost.is_none() && port.count_sent_input() > 0 {
            // Boxed, so that a port does not keep room for this all its life.
            Box::pin(let_the_last_bytes_go(&port, &*device)).await;
        }
        port.give_up_unsent(lost.as_deref().unwrap_or("the device was closed"));
        self.closed_with = Some(port.settings());
        port.line.device.take();
        if since.elapsed() >= STEADY_AFTER {
            self.setback = None;
        }
        if let Some(cause) = &lost {
            port.counters.borrow_mut().device_losses += 1;
            port.go_down(cause.clone());
        }
        self.closing
            .spawn_local(async move { device.close().await });
        let _ = timeout(CLOSING_PATIENCE, self.closed()).await;
        if port.line_owner().is_none() && !port.standing.is_leaving() {
            port.pass_line_on();
        }
        lost.is_some()
    }

    fn go_up(&mut self, opened: &Opened, settings: Settings) {
        let (port, name) = (&self.port, opened.device.name());
        if opened.replaced {
            let reason = "a different adapter has taken the place of this port's device";
            port.warn(reason);
            port.kick(None, reason);
        }
        if port.line.must_be_inherited.get() && !opened.inherited {
            port.go_down("it was closed during the restart".into());
        }
        port.line.must_be_inherited.set(false);
        let kept = match opened.inherited {
            true => ", kept open since the last run",
            false => "",
        };
        port.inform(&match opened.device.capabilities().has_settings {
            true => format!("device up: {name} at {settings}{kept}"),
            false => format!("device up: {name}"),
        });
        for warning in opened.device.caveats().warnings {
            port.warn(&warning);
        }
        port.emit(Event::DeviceUp(name));
        if self.closed_with.is_some_and(|before| before != settings) {
            port.emit(Event::Settings(Party::nobody("the reopening"), settings));
        }
        port.line.layers.set(port.layers());
        port.line.device.replace(Some(opened.device.clone()));
        port.standing.set(State::Up);
    }

    async fn closed(&mut self) {
        while self.closing.join_next().await.is_some() {}
    }
}

async fn let_the_last_bytes_go(port: &Port, device: &dyn Device) {
    tokio::select! {
        _ = draining::drain(port, device, Haste::Brief) => {}
        _ = reading::run(port, device) => {}
    }
}
