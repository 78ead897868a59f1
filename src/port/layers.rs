//! The layers of line settings: the config, the admin's `set`, the listener in use, and one RFC 2217 client.

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::line::{Change, Settings};

/// Whose settings a change belongs to. Each layer lies over the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Config,
    Admin,
    /// What follows from who is attached: their listener's line, or the hangup when nobody is.
    /// A change replaces it as a whole.
    Visit,
    /// That of the RFC 2217 client with this id, for as long as it stays.
    Client(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layers {
    config: Settings,
    admin: Change,
    visit: Change,
    /// The id of the client that owns the line, and what it has set.
    client: Option<(u64, Change)>,
}

impl Layers {
    pub fn new(config: Settings) -> Self {
        Self {
            config,
            admin: Change::default(),
            visit: Change::default(),
            client: None,
        }
    }

    pub fn settings(self) -> Settings {
        let client = self.client.map(|(_, change)| change).unwrap_or_default();
        self.config.with(self.admin).with(self.visit).with(client)
    }

    /// These layers, less all that anyone has set by hand.
    pub fn as_configured(self) -> Self {
        Self::new(self.config).visited(self.visit)
    }

    pub fn visited(self, visit: Change) -> Self {
        Self { visit, ..self }
    }

    pub fn owner(self) -> Option<u64> {
        self.client.map(|(id, _)| id)
    }

    pub fn without_owner(self) -> Self {
        Self {
            client: None,
            ..self
        }
    }

    /// The owner's settings stay, and become this client's.
    pub fn handed_to(self, id: u64) -> Self {
        Self {
            client: self.client.map(|(_, change)| (id, change)),
            ..self
        }
    }

    /// These layers over another config. An edit of the file wins over an earlier `set`.
    pub fn rebased(self, config: Settings) -> Self {
        Self {
            config,
            admin: self.admin.without(self.config.change_to(config)),
            ..self
        }
    }

    pub fn changed(mut self, change: Change, layer: Layer) -> Result<Self, Error> {
        let is_no_change = self.settings().with(change) == self.settings();
        match (layer, self.client) {
            (Layer::Config, _) => return Ok(self.rebased(self.config.with(change))),
            (Layer::Admin, _) => {
                self.admin = self.admin.then(change);
                self.visit = self.visit.without(change);
            }
            (Layer::Visit, _) => self.visit = change,
            (Layer::Client(id), Some((owner, own))) if id == owner => {
                self.client = Some((id, own.then(change)));
            }
            // Clients state every setting as they open. That alone makes none the owner.
            (Layer::Client(_), _) if is_no_change => {}
            (Layer::Client(id), None) => self.client = Some((id, change)),
            (Layer::Client(_), Some(_)) => {
                return Err(Error::busy(
                    "another RFC 2217 client has set the line (with line_owner = \"last\", the later change wins)",
                ));
            }
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn baud(rate: u32) -> Change {
        Change {
            baud: Some(rate),
            ..Change::default()
        }
    }

    #[test]
    fn when_a_layer_goes_the_one_beneath_applies() {
        let layers = Layers::new(Settings::default());
        let layers = layers.changed(baud(300), Layer::Client(1)).unwrap();
        let layers = layers.changed(baud(1200), Layer::Admin).unwrap();
        assert_eq!(layers.settings().baud, 300);
        let layers = layers.without_owner();
        assert_eq!(layers.settings().baud, 1200);
        let edited = layers.changed(baud(2400), Layer::Config).unwrap();
        assert_eq!(edited.settings().baud, 2400);
    }

    #[test]
    fn only_a_real_change_makes_a_client_the_owner() {
        let layers = Layers::new(Settings::default());
        let layers = layers.changed(baud(9600), Layer::Client(1)).unwrap();
        let layers = layers.changed(baud(300), Layer::Client(2)).unwrap();
        assert_eq!(layers.owner(), Some(2));
        assert!(layers.changed(baud(300), Layer::Client(1)).is_ok());
        assert!(layers.changed(baud(600), Layer::Client(1)).is_err());
    }
}
