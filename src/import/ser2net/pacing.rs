//! ser2net's `chardelay`, which holds the device's output back until the line falls silent.

use std::time::Duration;

use super::gensio::flag;
use crate::import::plan::{Gather, Port};

/// The most that the config takes for a delay, and for `gather_max_size`.
const MAX_DELAY: Duration = Duration::from_secs(10);
const MAX_SIZE: u32 = 65_000;

pub struct Chardelay {
    is_on: bool,
    /// The silence, in tenths of a character.
    scale: u32,
    min: Duration,
    max: Duration,
    size: Option<u32>,
}

impl Default for Chardelay {
    fn default() -> Self {
        Self {
            is_on: true,
            scale: 20,
            min: Duration::from_millis(1),
            max: Duration::from_millis(20),
            size: None,
        }
    }
}

impl Chardelay {
    /// `None` means that `value` is not one for `name`.
    pub fn set(&mut self, name: &str, value: &str) -> Option<()> {
        let number = || value.parse::<u32>().ok();
        let micros = || number().map(|count| Duration::from_micros(count.into()));
        match name {
            "chardelay" => self.is_on = flag(value)?,
            "chardelay-scale" => self.scale = number()?,
            "chardelay-min" => self.min = micros()?,
            "chardelay-max" => self.max = micros()?,
            _ => self.size = Some(number()?.clamp(2, MAX_SIZE)),
        }
        Some(())
    }

    /// With no delay, ser2net sends each byte at once, whatever `sendon` says.
    pub fn gather(&self, until: Option<Vec<u8>>, port: &mut Port) -> Option<Gather> {
        let characters = port.settings.time_to_send(self.scale as usize) / 10;
        let silence = characters.max(self.min).min(self.max);
        if !self.is_on || silence.is_zero() {
            return None;
        }
        if self.max > MAX_DELAY {
            port.differs("`chardelay-max` is lowered to 10 s, the longest that output is held");
        }
        let usual = Self::default();
        let is_usual = (self.scale, self.min) == (usual.scale, usual.min);
        Some(Gather {
            silence: (!is_usual).then_some(silence.min(MAX_DELAY)),
            until,
            max_delay: self.max.min(MAX_DELAY),
            max_size: self.size,
        })
    }
}
