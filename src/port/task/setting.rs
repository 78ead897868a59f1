//! Keeps the line's settings in step with the port's layers.

use std::rc::Rc;

use crate::config::LineOwner;
use crate::device::{Caveats, Device};
use crate::error::Error;
use crate::line::{Change, Settings};
use crate::port::client::Client;
use crate::port::event::{Event, Party};
use crate::port::layers::{Layer, Layers};
use crate::port::parts::Port;
use crate::port::queue::{Action, Outcome};

impl Port {
    /// The RFC 2217 client whose settings the line has, if it is still attached or has input queued.
    pub(super) fn line_owner(&self) -> Option<Rc<Client>> {
        let owner = self.line.layers.get().owner()?;
        let seated = self.clients().into_iter().find(|one| one.id() == owner);
        seated.or_else(|| {
            let queue = self.input.queue.borrow();
            Some(
                queue
                    .items()
                    .find(|item| item.client.id() == owner)?
                    .client
                    .clone(),
            )
        })
    }

    /// Gives a departed owner's line to a client that relies on its settings, if there is one.
    pub(super) fn pass_line_on(&self) -> Option<Rc<Client>> {
        let before = self.line.layers.get();
        let (former, free) = (before.owner()?, before.without_owner());
        let claim = |client: Rc<Client>| {
            let layers = free
                .changed(client.stated.get(), Layer::Client(client.id()))
                .ok()?;
            layers.owner().map(|_| (client, layers))
        };
        let stays = |client: &Rc<Client>| client.id() != former && !client.is_finished();
        let (heir, layers) = self
            .clients()
            .into_iter()
            .filter(stays)
            .find_map(claim)
            .unzip();
        self.line.layers.set(layers.unwrap_or(free));
        heir
    }

    fn layers_after(&self, change: Change, layer: Layer) -> Result<Layers, Error> {
        let layers = self.layers();
        layers
            .changed(change, layer)
            .or_else(|refusal| match (layer, self.config().line_owner) {
                (Layer::Client(id), LineOwner::Last) => layers.handed_to(id).changed(change, layer),
                _ => Err(refusal),
            })
    }

    /// Does what needs no device: grants holds, and keeps settings for when there is a line to set.
    pub(super) fn settle_without_device(&self) {
        self.line.layers.set(self.layers());
        if self.line_owner().is_none() {
            self.pass_line_on();
        }
        loop {
            let mut queue = self.input.queue.borrow_mut();
            queue.settle_hold();
            let Some((at, item)) = queue.next() else {
                return;
            };
            // A device that is about to open can still answer for itself.
            let is_due =
                item.is_of_the_visit() || (item.outlasts_absence() && self.absence().is_some());
            let (true, Action::Line(change, layer)) = (is_due, &item.action) else {
                return;
            };
            let (change, layer) = (*change, *layer);
            let Some(item) = queue.remove(at) else { return };
            drop(queue);
            match self.layers_after(change, layer) {
                Ok(layers) => {
                    self.line.layers.set(layers);
                    self.line
                        .is_untried
                        .update(|is| is || layer != Layer::Visit);
                    note_stated(&item.client, change, layer, layers);
                    item.succeed();
                }
                Err(reason) => self.fail(vec![item], &reason),
            }
        }
    }

    /// What a client set for an absent device must not keep that device down for everyone.
    pub(super) fn forget_untried_settings(&self) {
        if self.line.is_untried.take()
            && let Some(owner) = self.line_owner()
        {
            self.warn(&format!(
                "the settings of {} are dropped, since the device did not open with them",
                owner.label()
            ));
            owner.stated.take();
            self.line.layers.set(self.layers().without_owner());
        }
    }

    pub(super) fn warn_of_caveats(&self, known: &Caveats) {
        for warning in self.caveats().warnings {
            if !known.warnings.contains(&warning) {
                self.warn(&warning);
            }
        }
    }
}

fn note_stated(client: &Client, change: Change, layer: Layer, layers: Layers) {
    if layer == Layer::Client(client.id()) && layers.owner().is_some() {
        client.stated.update(|stated| stated.then(change));
    }
}

pub struct Setting<'a> {
    port: &'a Port,
    device: &'a dyn Device,
    /// What the line really has.
    actual: Settings,
    /// The RFC 2217 client whose settings those are.
    owner: Option<Rc<Client>>,
}

impl<'a> Setting<'a> {
    pub async fn new(port: &'a Port, device: &'a dyn Device, actual: Settings) -> Self {
        port.line.is_untried.set(false);
        let mut setting = Self {
            port,
            device,
            actual,
            owner: port.line_owner(),
        };
        // The owner may have left, or the config changed, while the device was being opened.
        setting.restore(Party::nobody("the config")).await;
        setting
    }

    pub fn has_owner_left(&self) -> bool {
        self.owner.as_ref().is_some_and(|owner| owner.is_finished())
    }

    pub async fn disown(&mut self) {
        if let Some(owner) = self.owner.take() {
            let by = Party::nobody(&format!("the departure of {}", owner.label()));
            self.restore(by).await;
        }
    }

    pub fn would_alter(&self, change: Change, layer: Layer) -> bool {
        let layers = self.port.layers_after(change, layer);
        layers.is_ok_and(|layers| layers.settings() != self.actual)
    }

    pub async fn change(&mut self, client: &Rc<Client>, change: Change, layer: Layer) -> Outcome {
        let layers = self.port.layers_after(change, layer)?;
        let must_be_real =
            matches!(layer, Layer::Admin | Layer::Config) || client.progress.borrow().is_some();
        self.apply(layers, client.party.clone(), must_be_real)
            .await?;
        note_stated(client, change, layer, layers);
        // A sequence has one audit line for all its steps.
        if layer == Layer::Admin && client.progress.borrow().is_none() {
            self.port
                .audit("set", client, layers.settings().with(change));
        }
        if layers.owner() != self.owner.as_ref().map(|owner| owner.id()) {
            // A sequence sets the line for the client whose reset pulse it stands for.
            self.owner = Some(self.port.line_owner().unwrap_or_else(|| client.clone()));
        }
        Ok(())
    }

    /// Brings the line to the layers as they stand, less that of a client that is not `owner`.
    async fn restore(&mut self, by: Party) {
        let (port, line) = (self.port, &self.port.line);
        if self.owner.is_none() {
            self.owner = port.pass_line_on();
        }
        let layers = port.layers();
        if let Err(reason) = self.apply(layers, by, false).await {
            port.warn(&format!("cannot restore the line's settings: {reason}"));
            let actual = layers.settings().change_to(self.actual);
            let kept = layers.changed(actual, Layer::Admin);
            line.layers.set(kept.unwrap_or(layers));
        }
    }

    /// A device that has no settings takes those that need not be real, so that any tool can open it.
    async fn apply(&mut self, layers: Layers, by: Party, must_be_real: bool) -> Outcome {
        let settings = layers.settings();
        if settings != self.actual {
            let caveats = self.device.caveats();
            if must_be_real || self.device.capabilities().has_settings {
                self.device.apply(self.actual, settings).await?;
            }
            let change = std::mem::replace(&mut self.actual, settings).change_to(settings);
            match change.alters_framing() {
                true => self.port.emit(Event::Settings(by, settings)),
                false => self.port.emit_throttled(Event::Settings(by, settings)),
            }
            self.port.warn_of_caveats(&caveats);
        }
        self.port.line.layers.set(layers);
        Ok(())
    }
}
