//! Whether a port's device is open, and what the port has been told to do about that.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use tokio::sync::Notify;

#[derive(Clone, Debug, PartialEq)]
pub enum State {
    /// The first try is under way. Input waits for its outcome.
    Opening,
    Up,
    Down(String),
    /// It opens on demand, and there is none.
    Idle,
    Released,
    Disabled,
}

impl State {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Opening | Self::Down(_) => "down",
            Self::Idle => "idle",
            Self::Released => "released",
            Self::Disabled => "disabled",
        }
    }
}

/// Others give orders, which are numbered. The port's task sets the state, and says
/// up to which order that state holds.
pub struct Standing {
    state: RefCell<State>,
    is_released: Cell<bool>,
    is_stopped: Cell<bool>,
    is_leaving: Cell<bool>,
    last_order: Cell<u64>,
    obeyed: Cell<u64>,
    /// Notified when the state of any port changes.
    changes: Rc<Notify>,
}

impl Standing {
    pub fn new(is_enabled: bool, changes: Rc<Notify>) -> Self {
        Self {
            state: RefCell::new(State::Opening),
            is_released: Cell::new(false),
            is_stopped: Cell::new(!is_enabled),
            is_leaving: Cell::new(false),
            last_order: Cell::new(0),
            obeyed: Cell::new(0),
            changes,
        }
    }

    pub fn state(&self) -> State {
        match self.is_stopped() {
            true => State::Disabled,
            false => self.state.borrow().clone(),
        }
    }

    pub fn is_released(&self) -> bool {
        self.is_released.get()
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.get()
    }

    /// Whether the device is to be left to the next run. The state stays as it is meanwhile.
    pub fn is_leaving(&self) -> bool {
        self.is_leaving.get()
    }

    pub fn is_over(&self) -> bool {
        self.is_stopped() || self.is_leaving()
    }

    pub fn order_leave(&self) {
        self.is_leaving.set(true);
    }

    pub fn last_order(&self) -> u64 {
        self.last_order.get()
    }

    pub fn order_stop(&self) {
        self.is_stopped.set(true);
        self.changes.notify_waiters();
    }

    /// Returns the order's number.
    pub fn order_released(&self, is_released: bool) -> u64 {
        self.is_released.set(is_released);
        self.last_order.update(|last| last + 1);
        self.last_order()
    }

    pub fn has_obeyed(&self, order: u64) -> bool {
        self.obeyed.get() >= order || self.is_stopped()
    }

    pub async fn until(&self, holds: impl Fn(&Self) -> bool) {
        while !holds(self) {
            self.changes.notified().await;
        }
    }

    /// For the port's task alone.
    pub fn set(&self, state: State) {
        if self.state.replace(state.clone()) != state {
            self.changes.notify_waiters();
        }
    }

    /// For the port's task alone.
    pub fn obey(&self, order: u64) {
        if self.obeyed.replace(order) != order {
            self.changes.notify_waiters();
        }
    }
}
