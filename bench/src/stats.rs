//! Medians, and intervals for them that assume nothing of how the samples are distributed.

/// With fewer samples, even their whole range holds the true median less than 95 times in 100.
pub const FEWEST_FOR_AN_INTERVAL: usize = 6;

fn sorted(values: &[f64]) -> Vec<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted
}

/// Interpolates between the two nearest values. There must be at least one.
pub fn percentile(values: &[f64], percent: f64) -> f64 {
    let sorted = sorted(values);
    let rank = percent / 100.0 * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank.floor() as usize], sorted[rank.ceil() as usize]);
    below + (above - below) * rank.fract()
}

/// The sign test's 95 % interval for the median, or the range of too few samples.
pub fn interval(values: &[f64]) -> (f64, f64) {
    let (sorted, count) = (sorted(values), values.len());
    // The chance that exactly `dropped` samples lie below the median, as a logarithm, since
    // 2 to the power of a large count is out of range.
    let mut log_chance = -(count as f64);
    let (mut dropped, mut tail) = (0, log_chance.exp2());
    loop {
        log_chance += ((count - dropped) as f64 / (dropped + 1) as f64).log2();
        tail += log_chance.exp2();
        if tail > 0.025 {
            return (sorted[dropped], sorted[count - 1 - dropped]);
        }
        dropped += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_values() {
        assert_eq!(percentile(&[4.0, 1.0, 2.0, 9.0], 50.0), 3.0);
    }

    #[test]
    fn the_interval_has_the_ranks_of_the_sign_test() {
        let ranks = |count| interval(&Vec::from_iter((1..=count).map(f64::from)));
        assert_eq!(ranks(1), (1.0, 1.0));
        assert_eq!(ranks(8), (1.0, 8.0));
        assert_eq!(ranks(9), (2.0, 8.0));
        assert_eq!(ranks(20), (6.0, 15.0));
        assert_eq!(ranks(100), (40.0, 61.0));
    }
}
