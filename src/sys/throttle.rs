//! Keeps a repeated message from flooding the journal.

use std::time::Duration;

use tokio::time::Instant;

const BURST: u32 = 100;

/// Lets 100 messages through in each period, and counts the rest.
pub struct Throttle {
    period: Duration,
    period_end: Option<Instant>,
    passed: u32,
    held: u64,
}

impl Default for Throttle {
    fn default() -> Self {
        Self::over(Duration::from_secs(10))
    }
}

impl Throttle {
    pub fn over(period: Duration) -> Self {
        Self {
            period,
            period_end: None,
            passed: 0,
            held: 0,
        }
    }

    /// Whether it has nothing to remember.
    pub fn is_at_rest(&self) -> bool {
        self.period_end.is_none_or(|end| Instant::now() >= end)
    }

    /// `None` if the message is to be dropped; else a remark to append, which is
    /// empty unless messages were dropped before it.
    pub fn admit(&mut self) -> Option<String> {
        let now = Instant::now();
        if self.period_end.is_none_or(|end| now >= end) {
            self.period_end = Some(now + self.period);
            self.passed = 0;
        }
        if self.passed == BURST {
            self.held += 1;
            return None;
        }
        self.passed += 1;
        Some(match std::mem::take(&mut self.held) {
            0 if self.passed == BURST => {
                let seconds = self.period.as_secs();
                format!(" (more like this are held back for up to {seconds} s)")
            }
            0 => String::new(),
            held => format!(" ({held} earlier messages were held back)"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_short_and_then_counted() {
        let mut throttle = Throttle::default();
        assert_eq!((0..250).filter_map(|_| throttle.admit()).count(), 100);
        throttle.period_end = Some(Instant::now());
        assert!(throttle.admit().unwrap().contains("150 earlier"));
    }
}
